//! Configurations that are valid, doubtful or wrong, and what is said of each.

use std::path::Path;

use super::*;

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, Path::new("/etc/lrf/lrf.toml")).map_err(|error| error.to_string())
}

#[test]
fn an_empty_file_gives_safe_defaults() {
    let config = parse("").unwrap();
    assert!(
        [config.listen.mlp, config.listen.admin]
            .iter()
            .all(|address| address.unwrap().ip().is_loopback())
            && config.peers.is_empty()
    );
    assert_eq!(config.rules.linger.num_minutes(), 10);
}

#[test]
fn each_mistake_is_named_with_its_file_and_line_and_without_the_password() {
    let psap = "[[psap]]\nid = 'a'\npassword = 'hunter2'";
    for (text, line, cause) in [
        ("\n[calls]\nlinger_for = '1s'".into(), 3, "unknown field `linger_for`"),
        ("[calls]\nlinger = 'soon'".into(), 2, "not a period"),
        ("[calls]\nlinger = 10".into(), 2, "not a period such as"),
        ("[numbers]\ncountry_code = 1".into(), 2, "write 1 in quotes"),
        ("[calls]\nidle_limit = '0s'".into(), 2, "longer than zero"),
        ("[listen]\nmlp = 'nowhere'".into(), 2, "socket address"),
        ("[numbers]\nnon_dialable_prefix = 'no'".into(), 2, "\"off\""),
        ("database_url = 'mysql://u:hunter2@db'".into(), 1, "postgres://"),
        ("cell_sites = 'missing.csv'".into(), 1, "/etc/lrf/missing.csv cannot be read"),
        ("[[psap]]\nid = 'a'\npassword = 222".into(), 3, "in quotes"),
        ("[[psap]]\nid = 'a'\npassword = hunter2".into(), 3, "quoted"),
        ("[listen]\nmlp_tls = '127.0.0.1:9211'".into(), 2, "needs [tls]"),
        ("[listen]\nmlp = '127.0.0.1:9290'".into(), 2, "cannot share"),
        ("[[psap]]\nid = 'a'\nallow_from = ['192.0.2.0/24']".into(), 2, "or else a certificate_name"),
        ("[[network]]\nid = 'a'\nallow_from = ['0.0.0.0/0']".into(), 2, "exactly one of"),
        ("[[psap]]\nid = 'a'\ncertificate_name = 'a.example'".into(), 2, "needs tls.client_ca"),
        ("[[psap]]\nid = 'a'".into(), 2, "exactly one of"),
        ("[[psap]]\nid = 'a'\npassword_hash = 'hunter2'".into(), 2, "not an Argon2 hash"),
        (format!("{psap}\nkeys = [\n'1-2',\n'9-1']"), 6, "must run upwards"),
        (format!("{psap}\ntransfers_to = ['b']"), 4, "'b', which is no PSAP"),
        (format!("{psap}\n[[auditor]]\nid = 'a'\npassword = 'x'"), 5, "used twice"),
        ("[[network]]\nid = 'n'\npassword = 'x'\nlocate = { url = 'http://u:hunter2@gmlc.example/' }".into(), 4, "no credentials"),
        ("[[network]]\nid = 'n'\npassword = 'x'\nlocate = { url = 'http://gmlc.example/', version = '4.0' }".into(), 4, "3.5.0"),
    ] as [(String, _, _); _]
    {
        let error = parse(&text).unwrap_err();
        assert!(error.starts_with(&format!("/etc/lrf/lrf.toml, line {line}: ")) && error.contains(cause), "{error}");
        assert!(!error.contains("hunter2") && !error.contains("222"), "{error}");
    }
}

#[test]
fn plain_http_beyond_loopback_is_a_warning() {
    let network =
        "[[network]]\nid = 'n'\npassword = 'x'\nlocate = { url = 'http://gmlc.example/' }";
    assert_eq!(
        parse(&format!("listen = {{ mlp = '0.0.0.0:9210' }}\n{network}")).unwrap().warnings.len(),
        2
    );
    assert_eq!(parse(&network.replace("gmlc.example", "localhost")).unwrap().warnings, [""; 0]);
}

#[test]
fn an_empty_operator_is_accepted_with_a_warning() {
    let network =
        |operator| format!("[[network]]\nid = 'n'\npassword = 'x'\noperator = '{operator}'");
    assert!(parse(&network("")).unwrap().warnings[0].contains("the operator of 'n' is empty"));
    assert_eq!(parse(&network("carrier-a")).unwrap().warnings, [""; 0]);
}

fn warnings_of_keys(first: &str, second: &str) -> String {
    let psap = |id, keys| format!("[[psap]]\nid = '{id}'\npassword = 'x'\n{keys}\n");
    parse(&(psap("a", first) + &psap("b", second))).unwrap().warnings.join("\n")
}

#[test]
fn a_pool_inside_its_own_psaps_keys_hides_no_overlap_with_another() {
    let warnings = warnings_of_keys(
        "keys = ['2025550100-2025550199']\nkey_pool = ['2025550110-2025550119']",
        "keys = ['2025550150']",
    );
    assert!(warnings.contains("of 'a' overlap 2025550150 of 'b'"), "{warnings}");
}

#[test]
fn a_prefix_that_begins_with_the_country_code_is_a_warning() {
    let warnings =
        warnings_of_keys("keys = ['120255501*']", "keys = ['+1 303 555 01*', 'LOCAL:1*']");
    assert!(warnings.ends_with("leave it out: 120255501*"), "{warnings}");
}

#[test]
fn relative_paths_start_at_the_files_folder() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("secret"), "\u{feff}hunter2\r\n").unwrap();
    let text = "data_dir = 'data'\n[[auditor]]\nid = 'a'\npassword_file = 'secret'";
    let config = Config::parse(text, &folder.path().join("lrf.toml")).unwrap();
    assert_eq!(config.data_dir, folder.path().join("data"));
    assert_eq!(config.peers["a"].verifiers, [Verifier::Plain(Secret::new("hunter2"))]);
    assert!(!format!("{config:?}").contains("hunter2"));
}

#[test]
fn the_first_configuration_is_private_and_never_overwrites() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/lrf.toml");
    write_first(&path).unwrap();
    assert!(is_example(&Config::load(&path).unwrap()));
    assert_eq!(std::fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(write_first(&path).is_err());
}

#[test]
fn a_key_that_is_probably_mistyped_but_may_be_meant_is_a_warning() {
    let warnings = |key| warnings_of_keys(&format!("keys = ['{key}']"), "all_calls = true");
    for key in ["202555010", "202-555", "ESRK20255501*", "MUC-7", "LOCAL:47XX"] {
        assert!(warnings(key).ends_with(&format!(": {key}")), "{key}: {}", warnings(key));
    }
    for key in ["12025550100", "202555*", "*", "LOCAL:MUC-7", "LOCAL:100-199", "LOCAL:ESSEX"] {
        assert_eq!(warnings(key), "", "{key}");
    }
    let abroad =
        "numbers.country_code = '44'\n[[psap]]\nid = 'a'\npassword = 'x'\nkeys = ['441632960100']";
    assert_eq!(parse(abroad).unwrap().warnings, [""; 0]);
}

/// The number of areas that psap-b gets from its own file of features with these fields, and the warnings.
fn own_boundary(features: &[&str]) -> (usize, String) {
    let folder = tempfile::tempdir().unwrap();
    let feature = |fields| {
        let geometry =
            r#"{"type":"Polygon","coordinates":[[[-78,39],[-76,39],[-76,40],[-78,39]]]}"#;
        format!(r#"{{"type":"Feature","properties":{{{fields}}},"geometry":{geometry}}}"#) + "\n"
    };
    std::fs::write(folder.path().join("b.json"), String::from_iter(features.iter().map(feature)))
        .unwrap();
    let text = "[[psap]]\nid = 'psap-b'\npassword = 'x'\nboundary = 'b.json'\n\
        [[psap]]\nid = 'psap-a'\npassword = 'x'\nall_calls = true";
    let config = Config::parse(text, &folder.path().join("lrf.toml")).unwrap();
    (config.jurisdiction.areas("psap-b").len(), config.warnings.join("\n"))
}

#[test]
fn a_psap_never_gets_anothers_feature_from_its_own_file_in_silence() {
    let (a, b) = (r#""Agency_ID":"psap-a""#, r#""Agency_ID":"psap-b""#);
    for (features, areas, said) in [
        (&[a][..], 1, "every feature is marked as psap-a's"),
        (&[a, ""], 1, "1 feature left out of the boundary of 'psap-b'"),
        (&[a, b, ""], 1, "1 feature skipped for having no Agency_ID"),
        (&[r#""PSAP":"psap-a""#, r#""PSAP":"psap-b""#], 2, "its field PSAP names psap-a"),
    ] {
        let (count, warnings) = own_boundary(features);
        assert!(count == areas && warnings.contains(said), "{features:?}: {count}, {warnings}");
    }
    for features in [
        &[r#""AgencyID":"psap-a""#, r#""agency id":"psap-b""#][..],
        &[r#""Agency_ID":"county.example""#],
        &[r#""PSAP":"psap-b","Backup":"psap-a""#],
    ] {
        assert_eq!(own_boundary(features), (1, String::new()), "{features:?}");
    }
}
