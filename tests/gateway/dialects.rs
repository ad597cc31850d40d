//! What real equipment sends, over HTTP. The grammar itself is tested beside the reader.

use std::io::{Read, Write};

use crate::support::*;

#[test]
fn a_bare_report_in_the_transports_charset_is_read_and_its_repairs_noted() {
    let g = Gateway::start();
    let caller = Caller::new();
    let fix = Fix {
        more: "<civicloc><civicloc_element element_type='RD'>Улица</civicloc_element></civicloc>"
            .into(),
        ..Fix::old()
    };
    let body = encoding_rs::KOI8_R.encode(&emerep("org", &caller.at(&fix))).0.into_owned();
    let request = CLIENT
        .post(format!("{}/any/path", g.mlp))
        .header("content-type", "application/x-mlp; charset=\"KOI8-R\"");
    assert_eq!(send(request.basic_auth("gmlc-a", Some(password("gmlc-a"))).body(body)).status, 200);
    assert_eq!(g.ask(&caller.by_key(), "LAST").gives(&fix).text("civicloc_element"), "Улица");
    assert!(g.events(&caller, "warnings")[0].contains("'EME_org' is read as EME_ORG"));
}

#[test]
fn a_utf16_query_is_answered_in_its_own_version_and_recorded_as_text() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let text = query("psap-a", &tag("msids", msid("EME_MSID", &caller.esrk)), "LAST", "")
        .replace("3.5.0", "3.1.0");
    let answer =
        g.post(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()).gives(&fix);
    assert!(answer.body.contains("<svc_result ver=\"3.1.0\"><eme_lia ver=\"3.0.0\">"));
    assert_eq!(g.events(&caller, "request")[1], text.replace(&password("psap-a"), "***"));
}

#[test]
fn an_http_1_0_client_that_closes_its_half_still_gets_its_answer() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let body = query("psap-a", &caller.by_key(), "LAST", "");
    let mut stream = std::net::TcpStream::connect(g.address("mlp").unwrap()).unwrap();
    write!(stream, "POST / HTTP/1.0\r\ncontent-length: {}\r\n\r\n{body}", body.len()).unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.contains("Content-Length: ") && reply.contains(&fix.latitude), "{reply}");
}

#[test]
fn a_cell_from_a_packed_export_stands_in_until_a_position_is_measured() {
    let setup = Setup { top: "cell_sites = 'cells.csv.gz'".into(), ..Setup::new() };
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(b"LTE,1,1,7,4711,0,-77.25,38.5,1800,3,1,1,1,0\n").unwrap();
    setup.write("cells.csv.gz", packed.finish().unwrap());
    let g = setup.start();
    let (caller, measured) = (Caller::new(), Fix::old());
    g.report(
        "ORG",
        &(caller.at(poserr(6))
            + "<serving_cell><mcc>001</mcc><mnc>01</mnc><lte_ci>4711</lte_ci></serving_cell>"),
    );

    g.ask(&caller.by_key(), "CURRENT").fails(6);
    let answer = g.ask(&caller.by_key(), "CURRENT_OR_LAST");
    assert!(
        answer.body.contains("pos_method=\"CELL\"")
            && answer.text("X") == "38 30 00.000N"
            && answer.text("radius") == "1800"
    );
    g.gmlc.locates(&caller, &measured);
    for loc_type in ["CURRENT", "LAST", "INITIAL"] {
        g.ask(&caller.by_key(), loc_type).gives(&measured);
    }
}
