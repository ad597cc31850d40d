//! PSAPs' requests, and the targets that they name.

use super::*;

/// Each target as `msid+msid/esrk/trans_id`.
fn targets(content: &str) -> Result<Vec<String>, u16> {
    let spell = |Asked { target, trans_id, .. }: &Asked| {
        let identities: Vec<_> =
            target.identities.iter().map(|identity| identity.value.as_str()).collect();
        format!(
            "{}/{}/{}",
            identities.join("+"),
            target.esrk.as_ref().map_or("", |key| &key.value),
            trans_id.as_deref().unwrap_or("")
        )
    };
    read_request("", content)
        .map(|request| request.targets.iter().map(spell).collect())
        .map_err(|fault| fault.code.0)
}

fn range(from: &str, to: &str) -> String {
    format!(
        "<msids><msid_range><start_msid><msid>{from}</msid></start_msid><stop_msid><msid>{to}</msid></stop_msid></msid_range></msids>"
    )
}

#[test]
fn a_list_names_several_callers_and_a_run_of_bare_identities_one() {
    assert_eq!(
        targets("<msids><msid>1</msid><trans_id>a</trans_id><msid>2</msid></msids>").unwrap(),
        ["1//a", "2//"]
    );
    assert_eq!(
        targets("<msid>1</msid><msid>2</msid><esrk>7</esrk><msid>3</msid><trans_id>b</trans_id>")
            .unwrap(),
        ["1+2/7/", "3//b"]
    );
}

#[test]
fn a_key_out_of_order_stays_with_its_own_target() {
    assert_eq!(
        targets("<esrk>7</esrk><msid>1</msid><esrk>8</esrk><msid>2</msid>").unwrap(),
        ["1/7/", "2/8/"]
    );
    assert_eq!(targets("<msids><msid>1</msid></msids><esrk>7</esrk>").unwrap(), ["1/7/"]);
    assert_eq!(targets("<esrk>7</esrk>").unwrap(), ["/7/"]);
}

#[test]
fn a_range_is_counted_before_it_is_expanded() {
    assert_eq!(targets(&range("009", "010")).unwrap(), ["009//", "010//"]);
    assert_eq!(targets(&range("1", "100")).unwrap().len(), 100);
    assert_eq!(
        [("1", "101"), ("0", &u128::MAX.to_string()), ("2", "1"), ("a", "b")]
            .map(|(from, to)| targets(&range(from, to))),
        [104, 104, 110, 105].map(Err)
    );
}

#[test]
fn a_fault_of_the_whole_request_has_its_own_code() {
    for (content, code) in [
        ("", 106),
        ("<msids><msid_group>ALL</msid_group></msids>", 107),
        ("<msid>1</msid><loc_type type='SOON'/>", 111),
        ("<msid>1</msid><eqop><max_loc_age>-1</max_loc_age></eqop>", 105),
    ] {
        assert_eq!(targets(content), Err(code), "{content}");
    }
    let root = parse("<svc_init ver='4.0.0'><eme_lir><msid>1</msid></eme_lir></svc_init>").unwrap();
    let envelope = Envelope::open(&root, &mut Warnings::default()).unwrap();
    assert_eq!(
        location_request(&envelope, &mut Warnings::default()).unwrap_err().code,
        Code::UNSUPPORTED_VERSION
    );
}
