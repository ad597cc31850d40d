//! Purges and legal holds.

use crate::support::*;

#[test]
fn a_purge_removes_personal_data_spares_live_and_held_calls_and_leaves_the_record_verifiable() {
    let mut g = Gateway::start();
    let ((held, _), (live, _), stranger) = (g.call(), g.call(), Caller::new());
    let (gone, fix) = (Caller::with_esrk(&held.esrk), Fix::old());
    g.report("ORG", &gone.at(&fix));
    g.ask(&gone.by_key(), "LAST");
    g.ask(&stranger.by_number(), "LAST").fails(4);
    g.report("REL", &gone.ids());
    let (held_id, gone_id) = (g.id_of(&held), g.id_of(&gone));
    g.run(&["audit", "hold", &held_id, "--reason", "inquest"]).ends(0, "under legal hold");
    g.run(&["audit", "purge"]).ends(2, "everything is kept");
    g.write("witness", g.run(&["audit", "checkpoint"]).out);

    g.setup.calls += "\nlinger = '1s'";
    g.setup.rest = "[audit]\nretention = '1s'".into();
    g.write_config();
    let g = g.restart().ready();
    let traces = [&gone.number, &gone.imsi, &gone.imei, &fix.latitude, &stranger.number];
    eventually("the purge", || !traces.iter().any(|text| g.database().holds(text)));
    assert_eq!(g.as_auditor(&format!("/api/v1/calls/{gone_id}")).status, 404);
    assert!(
        g.events(&held, "request")[0].contains(&held.number) && g.history(&live)["state"] == "live"
    );
    assert!(g.api("accesses").to_string().contains(&gone_id));
    let verify =
        || g.run(&["audit", "verify", "--checkpoint", g.path("witness").to_str().unwrap()]);
    verify().ends(0, "2 calls");
    g.run(&["audit", "export", &held_id]).ends(0, "inquest");

    g.run(&["audit", "hold", &gone_id]).ends(2, "there is no call");
    g.run(&["audit", "release", &held_id]).ends(0, "no longer");
    eventually("the released call is purged", || !g.database().holds(&held.imsi));
    verify().ends(0, "1 call.");
}
