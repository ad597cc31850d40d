//! A phone's own positions among the network's.

use super::*;

const IMEI: &str = "00100001000042";

impl World {
    /// A message that arrives now, with a 12 m position at a latitude.
    fn handset(
        &mut self,
        channel: Channel,
        (number, imei): (Option<u32>, Option<&str>),
        lat: f64,
    ) -> Result<Effect, Unjoined> {
        self.handset_with(channel, (number, imei), self.circle(lat, 12.0, -1))
    }

    fn handset_with(
        &mut self,
        channel: Channel,
        (number, imei): (Option<u32>, Option<&str>),
        position: Position,
    ) -> Result<Effect, Unjoined> {
        self.wait(1);
        let position = Some(Position { source: Some(Source::Handset), ..position });
        let (id, number) = (
            Uuid::from_u128(self.now.timestamp() as u128),
            number.map(|n| format!("+120255501{n:02}")),
        );
        let message = HandsetMessage {
            id,
            at: self.now,
            channel,
            number,
            imei: imei.map(String::from),
            position,
        };
        self.registry
            .join_handset(&message, &self.rules, |_| StandIn::default())
            .map(|mut effects| effects.remove(0))
    }

    fn last_latitude(&self, call: CallId) -> f64 {
        latitude(&self.call(call).best().unwrap().position)
    }
}

#[test]
fn an_sms_lends_its_imei_to_forms_and_to_nothing_else() {
    let mut w = World::new();
    let call = w.dated(ORG, caller(1), 5);
    let before = w.call(call).clone();
    assert_eq!(
        w.handset(Channel::Form, (Some(1), Some(IMEI)), 38.0).unwrap_err(),
        Unjoined::NoCall
    );
    assert_eq!(
        w.handset(Channel::Form, (Some(1), Some("00100001000000")), 38.0).unwrap_err(),
        Unjoined::Nameless
    );
    w.handset(Channel::Sms, (Some(1), Some(IMEI)), 38.001).unwrap();
    assert_eq!(
        w.handset(Channel::Form, (Some(2), Some(IMEI)), 38.0).unwrap_err(),
        Unjoined::NoCall
    );
    w.handset(Channel::Form, (None, Some(IMEI)), 38.002).unwrap();
    assert_eq!(
        (w.last_latitude(call), w.find(&nobody().id(IdKind::Imei, IMEI))),
        (38.002, Err(Failure::NoCall))
    );
    let after = w.call(call);
    assert_eq!(
        (&after.identities, after.reported_at, after.initial()),
        (&before.identities, before.reported_at, before.initial())
    );
}

#[test]
fn each_position_of_the_network_judges_the_handsets_anew_and_the_psap_hears_of_it() {
    let mut w = World::new();
    let call = w.start(&caller(1));
    assert!(w.handset(Channel::Sms, (Some(1), None), 39.0).unwrap().handset_news().is_some());
    for (lat, age, wanted) in [(38.0, 9, 38.0), (39.001, 8, 39.0)] {
        let (observation, now) = (nobody().at(w.circle(lat, 900.0, age)), w.now);
        let effects = w.registry.amend(call, Reason::Rebid, |call| {
            let fix = call.observe(&observation, now);
            call.cross_check(|_| StandIn::default(), &w.rules);
            fix
        });
        assert_eq!(
            (w.last_latitude(call), effects[0].handset_news().map(|fix| latitude(&fix.position))),
            (wanted, Some(wanted))
        );
    }
}

#[test]
fn forged_forms_neither_push_out_the_true_position_nor_go_on_for_ever() {
    let mut w = World::new();
    let call = w.dated(ORG, caller(1).id(IdKind::Imei, IMEI), 0);
    w.handset(Channel::Sms, (Some(1), None), 38.001).unwrap();
    let taken =
        (0..1001).filter(|_| w.handset(Channel::Form, (None, Some(IMEI)), 50.0).is_ok()).count();
    assert_eq!((taken, w.last_latitude(call)), (1000, 38.001));
    assert!(w.handset(Channel::Sms, (Some(1), None), 38.002).is_ok());
}

#[test]
fn no_number_of_a_phones_coarse_positions_pushes_out_its_sharp_one() {
    let mut w = World::new();
    let call = w.start(&caller(1));
    for radius in [1500.0, 12.0].into_iter().chain([1500.0; 20]) {
        w.handset_with(Channel::Sms, (Some(1), None), w.circle(38.0, radius, 0)).unwrap();
    }
    assert_eq!(w.call(call).best().unwrap().position.uncertainty(), Some(12.0));
}

#[test]
fn a_fix_keeps_its_height_whether_the_copy_without_one_comes_first_or_last() {
    for heights in [[Some(9.0), None], [None, Some(9.0)]] {
        let mut w = World::new();
        let (call, flat) = (w.start(&caller(1)), w.circle(38.0, 12.0, 0));
        for height in heights {
            let altitude = height.map(|value| Measure { value, uncertainty: None });
            let position = Position { altitude, ..flat.clone() };
            w.handset_with(Channel::Sms, (Some(1), None), position).unwrap();
        }
        let call = w.call(call);
        assert!(
            [call.best(), call.latest()].iter().all(|fix| fix.unwrap().position.altitude.is_some())
        );
    }
}
