//! TLS, source networks, reloading and limits.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering},
};

use crate::support::*;

fn with_tls(authority: &Authority) -> Setup {
    let listen = "mlp_tls = '127.0.0.1:0'\nadmin_tls = '127.0.0.1:0'\n[tls]\ncert = 'lrf.crt'\nkey = 'lrf.key'\nclient_ca = 'ca.crt'".into();
    let setup = Setup { listen, ..Setup::new() };
    authority.issue("lrf").save(&setup, "lrf");
    setup.write("ca.crt", authority.pem());
    setup
}

fn post(g: &Gateway, client: &reqwest::blocking::Client, body: String) -> reqwest::Result<Message> {
    try_send(client.post(format!("https://{}/", g.address("mlp_tls").unwrap())).body(body))
}

#[test]
fn a_call_runs_over_mutual_tls_on_every_leg() {
    let authority = Authority::new();
    let mut setup = with_tls(&authority);
    setup.gmlc = authority.guard(Peer::start());
    setup.locate_a = "ca = 'ca.crt'\ncert = 'lrf.crt'\nkey = 'lrf.key'".into();
    let desk = authority.guard(Peer::start());
    setup.psap_a = format!("[psap.push]\nurl = '{}'\n{}", desk.url, setup.locate_a);
    setup.rest =
        "[[psap]]\nid = 'certified'\ncertificate_name = 'cad.psap.example'\nall_calls = true"
            .into();
    let files = ["ca.crt", "lrf.crt", "lrf.key"].map(|name| setup.path(name).display().to_string());
    let (server, name, [ca, cert, key]) =
        (authority.guard_postgres(), &setup.database.as_ref().unwrap().name, files);
    setup.database_url = Some(format!(
        "postgres://lrf@{server}/{name}?sslmode=verify-full&sslrootcert={ca}&sslcert={cert}&sslkey={key}"
    ));
    let g = setup.start();

    let (caller, new) = (Caller::new(), Fix::aged(0));
    let [network, psap, auditor] = ["gmlc-a", "cad.psap.example", "audit"]
        .map(|name| authority.client(Some(&authority.issue(name))));
    assert_eq!(post(&g, &network, emerep("ORG", &caller.at(Fix::old()))).unwrap().status, 200);
    desk.awaits(&caller.number, 1);
    eventually("the push is recorded", || g.events(&caller, "kind").len() == 2);
    g.gmlc.locates(&caller, &new);
    post(&g, &psap, format!("<eme_lir>{}</eme_lir>", caller.by_key())).unwrap().gives(&new);
    assert_eq!(g.events(&caller, "peer"), ["gmlc-a", "psap-a", "certified", "gmlc-a"]);
    assert!(
        send(auditor.get(format!("https://{}/api/v1/calls", g.address("admin_tls").unwrap())))
            .body
            .contains(&caller.number)
    );
}

#[test]
fn a_wrong_certificate_is_refused_in_either_direction() {
    let (authority, impostor) = (Authority::new(), Authority::new());
    let mut setup = with_tls(&authority);
    (setup.gmlc, setup.locate_a) = (impostor.guard(Peer::start()), "ca = 'ca.crt'".into());
    setup.psap_b = "certificate_name = 'b.example'".into();
    let g = setup.start();
    let (caller, _) = g.call();
    let certified = |by: &Authority, name| authority.client(Some(&by.issue(name)));
    assert!(post(&g, &certified(&impostor, "gmlc-a"), emerep("REL", &caller.ids())).is_err());
    post(&g, &certified(&authority, "someone"), emerep("REL", &caller.ids()))
        .unwrap()
        .refused(401, 3);
    post(
        &g,
        &certified(&authority, "psap-a"),
        report("gmlc-a", "REL", &caller.ids()).replace(&password("gmlc-a"), ""),
    )
    .unwrap()
    .refused(401, 3);

    // With both a certificate_name and a password, neither is enough alone.
    let ask = query("psap-b", &caller.by_key(), "LAST", "");
    post(&g, &authority.client(None), ask.clone()).unwrap().fails(3);
    post(&g, &certified(&authority, "b.example"), ask.replace(&password("psap-b"), ""))
        .unwrap()
        .fails(3);
    post(&g, &certified(&authority, "b.example"), ask).unwrap().fails(4);

    assert!(g.ask(&caller.by_key(), "CURRENT").fails(6).text("add_info").contains("certificate"));
    assert!(g.gmlc.got("").is_empty() && g.history(&caller)["state"] == "live");
}

#[test]
fn the_real_address_counts_and_only_a_trusted_proxy_may_state_it() {
    let rest = "[[network]]\nid = 'remote'\nallow_from = ['192.0.2.0/24']\n[[network]]\nid = 'local'\nallow_from = ['127.0.0.1']";
    for (proxies, expected) in
        [("", [401, 401, 401, 200, 200]), ("'127.0.0.0/8'", [200, 401, 401, 401, 401])]
    {
        let g = Setup {
            listen: format!("trusted_proxies = [{proxies}]"),
            rest: rest.into(),
            ..Setup::new()
        }
        .start();
        let cases = [
            ("remote", "192.0.2.7"),
            ("remote", "192.0.2.7, 198.51.100.1"),
            ("remote", "unknown"),
            ("local", "192.0.2.7"),
            ("local", "unknown"),
        ];
        let statuses = cases.map(|(id, hops)| {
            let message = report(id, "ORG", &Caller::new().at("")).replace(&password(id), "");
            send(CLIENT.post(&g.mlp).header("x-forwarded-for", hops).body(message)).status
        });
        assert_eq!(statuses, expected, "{proxies}");
    }
}

#[test]
fn a_reload_under_traffic_drops_nothing_and_a_bad_one_changes_nothing() {
    let (old, new) = (Authority::new(), Authority::new());
    let g = with_tls(&old).start();
    let (caller, fix) = g.call();
    let (is_over, text) =
        (AtomicBool::new(false), std::fs::read_to_string(g.path("lrf.toml")).unwrap());
    let ask = |psap| g.post(query(psap, &caller.by_key(), "LAST", ""));
    together(4, |n| {
        if n > 0 {
            for _ in (0..100_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                g.try_post(query("psap-a", &caller.by_key(), "LAST", "")).unwrap().gives(&fix);
            }
            return;
        }
        let connected = old.client(Some(&old.issue("gmlc-a")));
        assert_eq!(post(&g, &connected, emerep("HO", &caller.ids())).unwrap().status, 200);
        new.issue("lrf").save(&g, "lrf");
        g.write("ca.crt", new.pem());
        g.write("lrf.toml", text.replace("psap-b", "psap-c"));
        g.reload("was reloaded");
        post(&g, &connected, emerep("HO", &caller.ids())).unwrap().refused(401, 3);
        assert_eq!(
            post(&g, &new.client(Some(&new.issue("gmlc-a"))), emerep("HO", &caller.ids()))
                .unwrap()
                .status,
            200
        );
        ask("psap-b").fails(3);

        for bad in [format!("nonsense = 1\n{text}"), text.replace("'data'", "'elsewhere'")] {
            g.write("lrf.toml", bad);
            g.reload("the old one stays");
            ask("psap-c").fails(4);
        }
        eventually("the gauge shows it", || g.metric(&["lrf_config_current"]) == 0.0);
        is_over.store(true, Ordering::Relaxed);
    });
}

#[test]
fn a_peer_over_its_rate_gets_101_and_nobody_else_does() {
    let g = Setup {
        psap_b: "rate_limit = 1".into(),
        network_b: "rate_limit = 1".into(),
        ..Setup::new()
    }
    .start();
    let (caller, fix) = g.call();
    let congested = |message: String| {
        until("the limit", || {
            Some(g.post(message.as_str())).filter(|reply| reply.body.contains("resid=\"101\""))
        })
    };
    congested(query("psap-b", "<msid>7</msid>", "LAST", "")).fails(101);
    assert_eq!(
        congested(report("gmlc-b", "HO", &caller.ids())).refused(503, 101).header("retry-after"),
        "1"
    );
    g.ask(&caller.by_key(), "LAST").gives(&fix);
}

#[test]
fn idle_and_dawdling_sockets_cannot_lock_a_psap_out_and_are_closed_in_time() {
    let g = Setup { listen: "max_connections = 8".into(), ..Setup::new() }.start();
    let (caller, fix) = g.call();
    let mut idlers: Vec<_> =
        (0..64).map(|_| TcpStream::connect(g.address("mlp").unwrap()).unwrap()).collect();
    for (idler, start) in idlers.iter_mut().zip(
        ["", "POST / HTTP/1.1\r\n", "POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\n<"].iter().cycle(),
    ) {
        let _ = idler.write_all(start.as_bytes());
    }
    send(client_builder().build().unwrap().post(&g.mlp).body(query(
        "psap-a",
        &caller.by_key(),
        "LAST",
        "",
    )))
    .gives(&fix);
    for mut idler in idlers {
        idler.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        assert!(
            !idler
                .read(&mut [0; 1024])
                .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
        );
    }
}

#[test]
fn with_any_certificate_a_stranger_of_the_authority_may_read_a_location_uri_and_nothing_else() {
    let authority = Authority::new();
    let g = Setup { rest: "[held]\nany_certificate = true".into(), ..with_tls(&authority) }.start();
    let (caller, _) = g.call();
    let answer = g.ask(&caller.by_number(), "LOCATION_URI");
    let (uri, responder) = (
        answer.text("location_uri"),
        authority.client(Some(&authority.issue("responder.example"))),
    );
    assert_eq!(send(responder.get(uri)).status, 200);
    assert_eq!(send(authority.client(None).get(uri)).status, 401);
    assert_eq!(
        send(responder.post(format!("{}/held", uri.split("/loc/").next().unwrap()))).status,
        401
    );
    assert!(g.events(&caller, "warnings").concat().contains("responder.example"));
}
