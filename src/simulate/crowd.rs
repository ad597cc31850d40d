//! Many distinct callers, at the least cost to the processor that the gateway also runs on.
//!
//! Messages come from templates and go over bare sockets. Every reply is checked.

use std::{fmt::Write, net::SocketAddr};

use anyhow::{Context, Result, bail, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::Phone;
use crate::{
    call::{LocType, Trigger},
    clock,
    geo::Coord,
};

pub const NETWORK: &str = "gmlc";
pub const PSAP: &str = "psap";
/// The keys of all callers. Area code 555 is unassigned.
pub const KEYS: &str = "5550000000-5559999999";
/// There are this many callers, and then they come round again.
const CALLERS: u64 = 10_000_000;

/// A caller with a number, an IMSI, an IMEI and a key that no other has.
#[derive(Clone, Copy)]
pub struct Caller(u64);

impl Caller {
    /// Successive callers are far apart in every index, as real ones are.
    pub fn nth(index: u64) -> Self {
        Self(index % CALLERS * 6_180_339 % CALLERS)
    }

    /// It shows in an answer that the position is this caller's.
    fn radius(self) -> String {
        format!("<radius>{}</radius>", 1000 + self.0 % 99_991)
    }

    pub fn key(self) -> String {
        format!("555{:07}", self.0)
    }

    fn imsi(self) -> String {
        format!("00101{:010}", self.0)
    }

    pub fn phone(self) -> Phone {
        let Self(n) = self;
        Phone::new(
            n,
            Some(&format!("1999{n:07}")),
            &self.key(),
            Coord { lat: 38.9, lon: -77.0 },
            clock::now(),
        )
    }
}

/// What became of a message that was not answered wrongly.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Served,
    Refused,
}

/// One connection to the gateway, for the network's messages and the PSAP's alike.
pub struct Wire {
    stream: TcpStream,
    password: String,
    buffer: Vec<u8>,
}

impl Wire {
    pub async fn open(address: SocketAddr, password: &str) -> Result<Self> {
        let stream =
            TcpStream::connect(address).await.context("the gateway takes no connection")?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, password: password.into(), buffer: Vec::new() })
    }

    /// One `emerep` about all of `callers`, with positions from a minute ago.
    pub async fn report(&mut self, trigger: Trigger, callers: &[Caller]) -> Result<Verdict> {
        let time =
            (clock::now() - chrono::TimeDelta::minutes(1)).format("%Y%m%d%H%M%S").to_string();
        let mut service = format!(r#"<emerep ver="3.5.0"><eme_event eme_trigger="{trigger}">"#);
        for caller @ Caller(n) in callers {
            let (imsi, radius, second) = (caller.imsi(), caller.radius(), n % 60);
            write!(
                service,
                r#"<eme_pos pos_method="E-CID"><msid type="MSISDN">1999{n:07}</msid><msid type="IMSI">{imsi}</msid><msid type="IMEI">0010{n:010}</msid><pd><time utc_off="+0000">{time}</time><shape><CircularArea><coord><X>38 54 {second:02}.000N</X><Y>77 02 00.000W</Y></coord>{radius}</CircularArea></shape><lev_conf>67</lev_conf></pd><esrk type="NA">555{n:07}</esrk></eme_pos>"#
            )?;
        }
        service.push_str("</eme_event></emerep>");
        match self.post("svc_result", NETWORK, &service).await? {
            (200, "") => Ok(Verdict::Served),
            (503, _) => Ok(Verdict::Refused),
            (status, body) => bail!("a report got HTTP {status}: {body}"),
        }
    }

    /// An origination with no key, at a place north of the equator and west of Greenwich. Returns the key that it is given.
    pub async fn report_keyless(&mut self, caller: Caller, place: Coord) -> Result<&str> {
        let time = (clock::now() - chrono::TimeDelta::minutes(1)).format("%Y%m%d%H%M%S");
        let [x, y] = [place.lat, -place.lon].map(|degrees| {
            let seconds = (degrees * 3600.0) as u32;
            format!("{} {:02} {:02}.000", seconds / 3600, seconds / 60 % 60, seconds % 60)
        });
        let (n, imsi, radius) = (caller.0, caller.imsi(), caller.radius());
        let service = format!(
            r#"<emerep ver="3.5.0"><eme_event eme_trigger="EME_ORG"><eme_pos pos_method="E-CID"><msid type="MSISDN">1999{n:07}</msid><msid type="IMSI">{imsi}</msid><msid type="IMEI">0010{n:010}</msid><pd><time utc_off="+0000">{time}</time><shape><CircularArea><coord><X>{x}N</X><Y>{y}W</Y></coord>{radius}</CircularArea></shape><lev_conf>67</lev_conf></pd></eme_pos></eme_event></emerep>"#
        );
        let (status, body) = self.post("svc_result", NETWORK, &service).await?;
        let key = body.split_once("</esrk>").and_then(|(before, _)| before.rsplit('>').next());
        key.with_context(|| format!("a report got no key: HTTP {status}, {body}"))
    }

    /// An `eme_lir` by key alone.
    pub async fn ask(&mut self, loc_type: LocType, caller: Caller) -> Result<Verdict> {
        let key = format!("555{:07}", caller.0);
        let service = format!(
            r#"<eme_lir ver="3.5.0"><msid type="EME_MSID">{key}</msid><esrk type="NA">{key}</esrk><loc_type type="{loc_type}"/></eme_lir>"#
        );
        let (status, body) = self.post("svc_init", PSAP, &service).await?;
        if status == 503 || body.contains(r#"resid="101""#) {
            return Ok(Verdict::Refused);
        }
        let position = if loc_type == LocType::Current { "A-GNSS".into() } else { caller.radius() };
        ensure!(
            status == 200 && body.contains(&caller.imsi()) && body.contains(&position),
            "a query got a wrong answer: HTTP {status}, {body}"
        );
        Ok(Verdict::Served)
    }

    /// A stranger's form that names a caller's number, with the IMEI of a phone that never calls.
    pub async fn forge(&mut self, caller: Caller, serial: u64) -> Result<Verdict> {
        let form = format!(
            "v=1&device_number=%2B1999{:07}&device_imei=0019{:010}&location_latitude=38.91&location_longitude=-77.03&location_accuracy=5&location_source=gps&location_time={}",
            caller.0,
            serial + 1,
            clock::now().timestamp_millis()
        );
        let head =
            "POST /aml HTTP/1.1\r\nHost: lrf\r\nContent-Type: application/x-www-form-urlencoded";
        match self
            .request(&format!("{head}\r\nContent-Length: {}\r\n\r\n{form}", form.len()))
            .await?
        {
            (200, "") => Ok(Verdict::Served),
            (503, _) => Ok(Verdict::Refused),
            (status, body) => bail!("a form got HTTP {status}: {body}"),
        }
    }

    async fn post(&mut self, root: &str, peer: &str, service: &str) -> Result<(u16, &str)> {
        let password = &self.password;
        let body = format!(
            r#"<?xml version="1.0" encoding="UTF-8"?><{root} ver="3.5.0"><hdr ver="3.5.0"><client><id>{peer}</id><pwd>{password}</pwd></client></hdr>{service}</{root}>"#
        );
        self.request(&format!("POST / HTTP/1.1\r\nHost: lrf\r\nContent-Type: text/xml\r\nContent-Length: {}\r\n\r\n{body}", body.len())).await
    }

    /// Sends a whole HTTP request, and returns the reply's status and body.
    pub async fn request(&mut self, request: &str) -> Result<(u16, &str)> {
        self.stream.write_all(request.as_bytes()).await?;
        self.buffer.clear();
        let (status, start) = loop {
            self.buffer.reserve(2048);
            ensure!(
                self.stream.read_buf(&mut self.buffer).await? > 0,
                "the gateway closed a connection"
            );
            let mut headers = [httparse::EMPTY_HEADER; 16];
            let mut head = httparse::Response::new(&mut headers);
            if let httparse::Status::Complete(start) = head.parse(&self.buffer)? {
                let length = head
                    .headers
                    .iter()
                    .find(|header| header.name.eq_ignore_ascii_case("content-length"));
                let length: usize =
                    str::from_utf8(length.context("a reply has no length")?.value)?.parse()?;
                if self.buffer.len() >= start + length {
                    break (head.code.unwrap_or_default(), start);
                }
            }
        };
        Ok((status, str::from_utf8(&self.buffer[start..])?))
    }
}
