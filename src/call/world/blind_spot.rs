//! What no gateway could know, as docs/calls.md lists it: in each case the same messages would have
//! come from a world in which the wrong answer is right. It goes by what was really sent, and when.

use chrono::TimeDelta;

use super::{
    arrivals::{Arrival, Arrivals},
    script::{By, Phone, Query, TrueCall},
};
use crate::call::{IdKind, Identity, Time, Trigger};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BlindSpot {
    /// Nothing has arrived that ties the call to the key or sector.
    Unreported,
    /// The call is over, and its key or sector has passed to another.
    Succeeded,
    /// Two phones share a non-dialable number.
    Twins,
    /// A report had too few identities to tell its phone from the key's other one.
    Nameless,
    /// A report of an earlier call came after this call began, with no date that shows it.
    PassesForNew,
    /// A redial's origination has a cached position, no newer than a report of the phone's call before.
    PassesForRepeat,
    /// The operator that a call left released it, and the last handover to arrive did not show that.
    FalseRelease,
}

/// A query that got the `stranger`'s phone.
pub struct Mistake<'a> {
    pub arrivals: &'a Arrivals<'a>,
    pub query: &'a Query,
    pub stranger: usize,
    pub now: Time,
}

impl<'a> Mistake<'a> {
    pub fn blind_spot(&self) -> Option<BlindSpot> {
        let by_key = self.is_by_key_alone();
        let cases: [(BlindSpot, &dyn Fn() -> bool); 7] = [
            (BlindSpot::Unreported, &|| by_key && !self.is_reported()),
            (BlindSpot::Succeeded, &|| by_key && self.is_succeeded()),
            (BlindSpot::Twins, &|| self.is_twin()),
            (BlindSpot::Nameless, &|| self.has_nameless_report()),
            (BlindSpot::PassesForNew, &|| by_key && self.has_late_report()),
            (BlindSpot::PassesForRepeat, &|| by_key && self.passes_for_repeat()),
            (BlindSpot::FalseRelease, &|| by_key && self.has_false_release()),
        ];
        cases.into_iter().find(|(_, applies)| applies()).map(|(spot, _)| spot)
    }

    fn call(&self) -> &'a TrueCall {
        &self.arrivals.script.calls[self.query.call]
    }

    fn phone(&self, number: usize) -> &'a Phone {
        &self.arrivals.script.phones[number]
    }

    fn own(&self) -> impl DoubleEndedIterator<Item = &'a Arrival<'a>> + use<'a> {
        self.arrivals.by_call[self.query.call].iter()
    }

    /// What has arrived of other calls that pass a test.
    fn others(&self, test: impl Fn(&TrueCall) -> bool) -> impl Iterator<Item = &'a Arrival<'a>> {
        self.arrivals
            .others(self.query.call)
            .filter(move |(other, _)| test(other))
            .flat_map(|(_, all)| all)
    }

    fn shares_key(&self, other: &TrueCall) -> bool {
        other.esrk.is_some() && other.esrk == self.call().esrk
    }

    /// A number is no help against a call that came with none, and did not show itself to be SIM-less.
    fn is_by_key_alone(&self) -> bool {
        let hides_number = |(other, all): (&TrueCall, &[Arrival])| {
            let with_key = || all.iter().filter(|a| a.sent.observation.esrk.is_some());
            let mut before_number =
                with_key().take_while(|a| !(a.is_sure && a.has(IdKind::Msisdn)));
            other.phone == self.stranger
                && self.shares_key(other)
                && (before_number.any(|a| {
                    !a.has(IdKind::Msisdn) && (a.has(IdKind::Imsi) || !a.has(IdKind::Imei))
                }) || with_key().any(|a| a.sent.observation.identities.is_empty()))
        };
        match self.query.by {
            By::Key | By::Sector => true,
            By::KeyAndNumber => self.arrivals.others(self.query.call).any(hides_number),
            By::Number | By::SectorAndNumber => false,
        }
    }

    /// A handover shows a new call too, unless it could be a straggler of the phone's last on that key.
    fn is_reported(&self) -> bool {
        let phone = self.call().phone;
        let had_key =
            self.others(|other| other.phone == phone && self.shares_key(other)).next().is_some();
        self.own().filter(|a| a.is_sure).any(|Arrival { sent, .. }| match sent.trigger {
            Trigger::Origination => true,
            Trigger::Handover => {
                sent.observation.esrk.is_some()
                    && sent.observation.identities == self.phone(phone).identities
                    && !had_key
            }
            Trigger::Release => false,
        })
    }

    fn is_succeeded(&self) -> bool {
        let (call, by_sector) = (self.call(), self.query.by == By::Sector);
        let is_next = |other: &TrueCall| {
            other.phone == self.stranger
                && if by_sector { other.esrd == call.esrd } else { self.shares_key(other) }
        };
        self.now >= call.ended
            && self
                .others(is_next)
                .any(|a| a.at >= call.ended && (!by_sector || a.sent.observation.esrd.is_some()))
    }

    /// With a key, only a twin that was reported with the same one, or never by name with another.
    fn is_twin(&self) -> bool {
        let has_other_key = |other: &TrueCall, all: &[Arrival]| {
            !self.shares_key(other)
                && all
                    .iter()
                    .any(|a| a.is_sure && a.sent.observation.esrk.is_some() && a.has(IdKind::Imei))
        };
        let fits = |(other, all): (&TrueCall, _)| {
            other.phone == self.stranger
                && (self.query.by != By::KeyAndNumber || !has_other_key(other, all))
        };
        !matches!(self.query.by, By::Key | By::Sector)
            && self.phone(self.stranger).callback == self.phone(self.call().phone).callback
            && self.arrivals.others(self.query.call).any(fits)
    }

    /// The two phones were reported on one key, with no kind of identity in common.
    fn has_nameless_report(&self) -> bool {
        let key_of = |a: &Arrival| &self.arrivals.script.calls[a.sent.call].esrk;
        let is_distinctive = |id: &&Identity| !id.value.starts_with("911");
        let is_incomparable = |a: &Arrival, b: &Arrival| {
            let kinds = |a: &'_ Arrival| {
                a.sent
                    .observation
                    .identities
                    .iter()
                    .filter(is_distinctive)
                    .map(|id| id.kind)
                    .collect::<Vec<_>>()
            };
            key_of(a).is_some()
                && key_of(a) == key_of(b)
                && !kinds(a).iter().any(|kind| kinds(b).contains(kind))
        };
        let phone = self.call().phone;
        let mut ours = self.others(|other| other.phone == phone).chain(self.own());
        ours.any(|a| {
            self.others(|other| other.phone == self.stranger).any(|b| is_incomparable(a, b))
        })
    }

    /// Only one operator's dates can be compared, and only to the second.
    fn has_late_report(&self) -> bool {
        let call = self.call();
        let passes_for_new = |late: &Arrival| {
            let comparable = self
                .own()
                .filter(|a| a.is_sure && a.at <= late.at && a.operator() == late.operator());
            let first = comparable.filter_map(|a| a.sent.observation.time).min();
            let lead = first.zip(late.sent.observation.time).map(|(first, date)| first - date);
            late.sent.at < call.began
                && self.own().any(|first| late.at >= first.at)
                && lead.is_none_or(|lead| lead <= TimeDelta::seconds(1))
        };
        self.others(|other| {
            [call.phone, self.stranger].contains(&other.phone) || self.shares_key(other)
        })
        .any(passes_for_new)
    }

    fn passes_for_repeat(&self) -> bool {
        let Some(ours) = self.own().find(|a| a.sent.trigger == Trigger::Origination) else {
            return false;
        };
        self.others(|other| other.phone == self.call().phone).any(|earlier| {
            let dates = ours.sent.observation.time.zip(earlier.sent.observation.time);
            earlier.sent.at < self.call().began
                && earlier.operator() == ours.operator()
                && dates.is_some_and(|(ours, theirs)| ours <= theirs)
        })
    }

    fn has_false_release(&self) -> bool {
        let is_known_to_have_left = |release: &Arrival| {
            let last =
                self.own().rfind(|a| a.sent.trigger == Trigger::Handover && a.at <= release.at);
            last.is_some_and(|last| {
                last.is_sure
                    && last.operator() != release.operator()
                    && release.sent.at - last.sent.at < TimeDelta::seconds(1)
            })
        };
        self.own().any(|a| {
            a.sent.trigger == Trigger::Release
                && a.sent.at < self.call().ended
                && !is_known_to_have_left(a)
        })
    }
}
