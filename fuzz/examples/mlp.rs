//! Any message as a report, a request and an answer, through the rules and out again in every version.
#![no_main]

use lrf_fuzz::{
    call::{Given, KeyType, Registry, Report, Rules, Sighting, Time},
    mlp::{self, Credentials, Form, Located, LocationRequest, TargetForm, Version, read},
    validity::assert_valid,
    xml,
};

const NOW: Time = Time::from_timestamp(1_772_366_400, 0).unwrap();

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Two messages, so that one's position can meet the other's wishes.
    let (mut sightings, mut request, mut registry) =
        (Vec::new(), LocationRequest::default(), Registry::default());
    let (rules, warnings) = (Rules::default(), &mut read::Warnings::default());
    for text in xml::decode(bytes, None).text.splitn(2, '~') {
        let Ok(root) = xml::parse(text) else { continue };
        let Ok(envelope) = read::Envelope::open(&root, warnings) else { continue };
        sightings.extend(
            read::answer_text(text, warnings)
                .unwrap_or_default()
                .entries
                .into_iter()
                .map(|entry| entry.sighting),
        );
        match read::location_request(&envelope, warnings) {
            Ok(read) => request = read,
            Err(fault) => {
                assert_valid(&mlp::write::refusal(envelope.version, &fault), envelope.version)
            }
        }
        let Ok(emerep) = read::emergency_report(&envelope, warnings) else { continue };
        for sighting in emerep.sightings {
            sightings.push(sighting.clone());
            let new_id = uuid::Uuid::from_u128(sightings.len() as u128);
            let report = Report {
                trigger: emerep.trigger,
                sighting,
                at: NOW,
                network: "n".into(),
                key_type: KeyType::Na,
                location_server: None,
                new_id,
 is_replayed: false,
            };
            for effect in registry.report(&report, &rules, &mut Vec::new(), |_| ()) {
                let stored = serde_json::to_string(&*effect.call).unwrap();
                assert_eq!(
                    serde_json::from_str::<lrf_fuzz::call::Call>(&stored).unwrap(),
                    *effect.call
                );
            }
        }
    }
    let version = Version::ALL[bytes.len() % Version::ALL.len()];
    let form = Form { version, ..request.form };
    for Sighting { identities, esrk, esrd, position, cell, node, location_id, .. } in
        sightings.into_iter().take(4)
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
        assert_valid(&mlp::write::answer(&[located], &form, NOW), version);
    }
    for asked in &request.targets {
        let Ok(found) = registry.find(&asked.target, |_| true, &rules, NOW) else { continue };
        let sender = Credentials { id: "lrf".into(), password: String::new() };
        let rebid = mlp::write::rebid(
            &found.call,
            &request.wanted.quality,
            &asked.hints,
            &rules.numbering,
            (version, TargetForm::Bare),
            &sender,
        );
        assert_valid(&rebid, version);
    }
});
