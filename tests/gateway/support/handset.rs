//! A phone that reports its own position.

use super::*;

impl Setup {
    pub fn with_aml(self) -> Self {
        let gateway = format!("[[sms_gateway]]\nid = 'smsc'\npassword = '{}'", password("smsc"));
        Self {
            listen: format!("aml = '127.0.0.1:0'\n{}", self.listen),
            rest: format!("{}\n{gateway}", self.rest),
            ..self
        }
    }
}

/// A version 1 message of this moment. Its radius tells it apart.
pub fn aml_text(latitude: f64, radius: u32, imei: &str) -> String {
    format!(
        "A\"ML=1;lt={latitude};lg=-77;rd={radius};top={};lc=68;pm=G;ei={imei}",
        now().format("%Y%m%d%H%M%S")
    )
}

impl Caller {
    /// The content of an `eme_pos` with a minute-old position of 900 m at 38.5 N.
    pub fn roughly(&self) -> String {
        self.at(Fix { latitude: "38 30 00.000N".into(), radius: 900, ..Fix::old() })
    }
}

impl Gateway {
    fn to_aml(&self, path: &str) -> reqwest::blocking::RequestBuilder {
        CLIENT.post(format!("http://{}{path}", self.address("aml").unwrap()))
    }

    #[track_caller]
    pub fn sms(&self, caller: &Caller, text: String) {
        let reply = send(
            self.to_aml(&format!("/sms?from=+{}", caller.number))
                .basic_auth("smsc", Some(password("smsc")))
                .body(text),
        );
        assert_eq!((reply.status, reply.body.as_str()), (200, ""));
    }

    #[track_caller]
    pub fn form(&self, body: String) {
        let reply = send(self.to_aml("/aml").body(body));
        assert_eq!((reply.status, reply.body.as_str()), (200, ""));
    }

    /// That of the position that `LAST` gives.
    #[track_caller]
    pub fn radius(&self, caller: &Caller) -> String {
        self.ask(&caller.by_key(), "LAST").text("radius").into()
    }
}
