//! Any message as a report, a request and an answer, through the rules and out again in every version.
#![no_main]

use lrf_fuzz::{
    call::{
        Asker, Fix, Given, KeyType, Observation, Observed, Registry, Report, Rules, Subscription,
        Time,
    },
    mlp::{self, Credentials, Form, Located, LocationRequest, Service, Version, read},
    validity::assert_valid,
    xml,
};

const NOW: Time = Time::from_timestamp(1_772_366_400, 0).unwrap();

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Two messages, so that one's position can meet the other's wishes.
    let (mut observations, mut request, mut registry) =
        (Vec::new(), LocationRequest::default(), Registry::default());
    let (rules, warnings) = (Rules::default(), &mut read::Warnings::default());
    let mut terms = None;
    for text in xml::decode(bytes, None).text.splitn(2, '~') {
        let Ok(root) = xml::parse(text) else { continue };
        let Ok(envelope) = read::Envelope::open(&root, warnings) else { continue };
        observations.extend(
            read::answer_text(text, Default::default(), warnings)
                .unwrap_or_default()
                .entries
                .into_iter()
                .map(|entry| entry.observation),
        );
        match read::location_request(&envelope, warnings) {
            Ok(read) => request = read,
            Err(fault) => assert_valid(
                &mlp::write::verdict(Service::StandardRequest, envelope.version, &fault),
                envelope.version,
            ),
        }
        let _ = (
            read::history_request(&envelope, NOW, warnings),
            read::stop_request(&envelope, warnings),
        );
        terms = read::triggered_request(&envelope, NOW, warnings)
            .map(|request| request.terms)
            .ok()
            .or(terms);
        let Ok(emerep) = read::emergency_report(&envelope, Default::default(), warnings) else {
            continue;
        };
        for observation in emerep.observations {
            observations.push(observation.clone());
            let new_id = uuid::Uuid::from_u128(observations.len() as u128);
            let report = Report {
                dialog: None,
                handset: None,
                trigger: emerep.trigger,
                observation,
                at: NOW,
                network: "n".into(),
                key_type: KeyType::Na,
                location_server: None,
                new_id,
                secret: new_id,
                is_id_given: false,
                came_after: None,
                is_replayed: false,
            };
            for effect in registry.report(&report, &rules, &mut Vec::new(), |_, _, _| ()) {
                let stored = serde_json::to_string(&*effect.call).unwrap();
                assert_eq!(
                    serde_json::from_str::<lrf_fuzz::call::Call>(&stored).unwrap(),
                    *effect.call
                );
            }
        }
    }
    if let Some(mut subscription) = terms.map(Subscription::new) {
        let mut now = NOW;
        for position in observations
            .iter()
            .filter_map(|observation| observation.position.clone())
            .cycle()
            .take(4)
        {
            now = subscription.due(now).flatten().unwrap_or(now);
            let answer = subscription
                .question(&rules, now)
                .map(|_| Ok(Given { position: position.clone(), quality_met: true }));
            let track = vec![Fix { received_at: now, position }];
            subscription.step(Observed { track, answer, ..Observed::default() }, &rules, now, now);
        }
    }
    let version = Version::ALL[bytes.len() % Version::ALL.len()];
    let form = Form { version, ..request.form };
    for Observation { identities, esrk, esrd, position, cell, node, location_id, .. } in
        observations.into_iter().take(4)
    {
        let outcome = position.map(|position| {
            form.fit(Given {
                quality_met: request.wanted.quality.judge(&position) == Ok(true),
                position,
            })
        });
        let located = Located {
            identities,
            outcome,
            esrk,
            esrd,
            cell,
            node,
            location_id,
            ..Located::default()
        };
        for service in [Service::EmergencyRequest, Service::StandardRequest] {
            assert_valid(
                &mlp::write::answer(service, std::slice::from_ref(&located), &form, NOW),
                version,
            );
        }
    }
    for asked in &request.targets {
        let Ok(found) = registry.find(&asked.target, Asker::seeing(&|_| true), &rules, NOW) else {
            continue;
        };
        let sender = Credentials { id: "lrf".into(), password: String::new() };
        let rebid = mlp::write::rebid(
            &found.call,
            &request.wanted,
            &asked.hints,
            &rules.numbering,
            &mlp::write::Manner { version, ..Default::default() },
            &sender,
        );
        assert_valid(&rebid, version);
    }
});
