//! Callers, positions and MLP messages.

use std::{
    fmt,
    sync::atomic::{AtomicU32, Ordering},
};

use chrono::TimeDelta;

fn serial() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub fn tag(name: &str, content: impl fmt::Display) -> String {
    format!("<{name}>{content}</{name}>")
}

pub fn msid(kind: &str, value: &str) -> String {
    format!("<msid type='{kind}'>{value}</msid>")
}

pub fn password(peer: &str) -> String {
    format!("secret-of-{peer}")
}

/// A phone with identities that no other has, and a key of psap-a's. Area code 555 is unassigned.
#[derive(Clone)]
pub struct Caller {
    pub number: String,
    pub imsi: String,
    pub imei: String,
    pub esrk: String,
}

impl Caller {
    pub fn new() -> Self {
        let n = serial();
        Self {
            number: format!("15550{n:06}"),
            imsi: format!("001010000{n:06}"),
            imei: format!("00100001{n:06}"),
            esrk: format!("5551{n:06}"),
        }
    }

    pub fn with_esrk(esrk: &str) -> Self {
        Self { esrk: esrk.into(), ..Self::new() }
    }

    pub fn by_number(&self) -> String {
        msid("MSISDN", &self.number)
    }

    /// As a PSAP that holds only the key asks.
    pub fn by_key(&self) -> String {
        msid("EME_MSID", &self.esrk) + &tag("esrk", &self.esrk)
    }

    pub fn ids(&self) -> String {
        self.by_number() + &msid("IMSI", &self.imsi) + &msid("IMEI", &self.imei)
    }

    /// The content of an `eme_pos`, with `position` between the identities and the key.
    pub fn at(&self, position: impl fmt::Display) -> String {
        format!("{}{position}{}", self.ids(), tag("esrk", &self.esrk))
    }
}

/// A circle in a place that no other has.
#[derive(Clone)]
pub struct Fix {
    pub latitude: String,
    pub time: String,
    pub radius: u32,
    /// The rest of its `pd`.
    pub more: String,
}

impl Fix {
    pub fn aged(seconds: i64) -> Self {
        let n = serial();
        let time = (super::now() - TimeDelta::seconds(seconds)).format("%Y%m%d%H%M%S").to_string();
        Self {
            latitude: format!("38 {:02} {:02}.{:03}N", n / 60 % 60, n % 60, n / 3600),
            time,
            radius: 25,
            more: String::new(),
        }
    }

    pub fn old() -> Self {
        Self::aged(60)
    }
}

impl fmt::Display for Fix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { latitude, time, radius, more } = self;
        let circle = format!(
            "<CircularArea><coord><X>{latitude}</X><Y>77 00 00.000W</Y></coord><radius>{radius}</radius></CircularArea>"
        );
        write!(f, "<pd><time utc_off='+0000'>{time}</time><shape>{circle}</shape>{more}</pd>")
    }
}

pub fn poserr(code: u16) -> String {
    format!("<poserr><result resid='{code}'>FAILED</result><time>20260101000000</time></poserr>")
}

pub fn envelope(root: &str, peer: &str, service: &str) -> String {
    let client = tag("client", tag("id", peer) + &tag("pwd", password(peer)));
    format!(
        "<?xml version='1.0'?>\n<{root} ver='3.5.0'><hdr ver='3.5.0'>{client}</hdr>{service}</{root}>"
    )
}

pub fn emerep(trigger: &str, entry: &str) -> String {
    format!(
        "<emerep ver='3.5.0'><eme_event eme_trigger='EME_{trigger}'><eme_pos>{entry}</eme_pos></eme_event></emerep>"
    )
}

pub fn report(network: &str, trigger: &str, entry: &str) -> String {
    envelope("svc_result", network, &emerep(trigger, entry))
}

pub fn query(psap: &str, target: &str, loc_type: &str, eqop: &str) -> String {
    let eqop = if eqop.is_empty() { String::new() } else { tag("eqop", eqop) };
    envelope(
        "svc_init",
        psap,
        &format!("<eme_lir ver='3.5.0'>{target}{eqop}<loc_type type='{loc_type}'/></eme_lir>"),
    )
}

pub fn eme_lia(entry: &str) -> String {
    format!(
        "<svc_result ver='3.5.0'><eme_lia ver='3.5.0'><eme_pos>{entry}</eme_pos></eme_lia></svc_result>"
    )
}
