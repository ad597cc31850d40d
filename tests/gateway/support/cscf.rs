//! An E-CSCF, as far as one call goes.

use std::net::UdpSocket;

use super::*;

pub struct Cscf {
    socket: UdpSocket,
    pub caller: Caller,
    pub call_id: String,
    branch: std::cell::Cell<u32>,
}

impl Setup {
    /// psap-a is the default, and psap-b has the latitudes from 39 to 40 and ten pool keys.
    pub fn with_sip(self) -> Self {
        self.write(
            "b.geojson",
            r#"{"type":"Polygon","coordinates":[[[-78,39],[-76,39],[-76,40],[-78,40],[-78,39]]]}"#,
        );
        let ims = format!(
            "[[network]]\nid = 'ims'\nallow_from = ['127.0.0.1']\nlocate.url = '{}'",
            self.gmlc.url
        );
        Self {
            listen: format!("sip = '127.0.0.1:0'\n{}", self.listen),
            psap_a: format!("sip_uri = 'sip:a@psap.example'\n{}", self.psap_a),
            psap_b: format!(
                "sip_uri = 'sip:b@psap.example'\nboundary = 'b.geojson'\nkey_pool = ['5553000000-5553000009']\n{}",
                self.psap_b
            ),
            rest: format!(
                "{}\n{ims}\n[routing]\ndefault_psap = 'psap-a'\nposition_wait = '15s'",
                self.rest
            ),
            ..self
        }
    }
}

/// A PIDF-LO in psap-b's area.
pub fn pidf(radius: u32) -> String {
    let circle = format!("<Circle><pos>39.5 -77</pos><radius>{radius}</radius></Circle>");
    format!(
        "<presence><tuple><status><geopriv>{circle}</geopriv></status><timestamp>{}</timestamp></tuple></presence>",
        now().to_rfc3339()
    )
}

/// The values of a SIP message's header.
pub fn values<'a>(message: &'a str, name: &str) -> Vec<&'a str> {
    message.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
}

/// The URI in a header that the first Contact carries.
pub fn carried(reply: &str, name: &str) -> Option<String> {
    let value =
        values(reply, "Contact")[0].split_once(&format!("{name}=%3C"))?.1.split("%3E").next()?;
    Some(percent_encoding::percent_decode_str(value).decode_utf8_lossy().into())
}

impl Cscf {
    pub fn new(address: &str) -> Self {
        let (socket, caller) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Caller::new());
        socket.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
        socket.connect(address).unwrap();
        Self { socket, call_id: format!("call-{}", caller.imsi), caller, branch: 0.into() }
    }

    pub fn at(g: &Gateway) -> Self {
        Self::new(&g.address("sip").unwrap())
    }

    pub fn turn_to(&self, g: &Gateway) {
        self.socket.connect(g.address("sip").unwrap()).unwrap();
    }

    /// An ACK or a CANCEL belongs to the request before it.
    pub fn text(&self, method: &str, body: &str) -> String {
        self.branch.set(self.branch.get() + u32::from(!["ACK", "CANCEL"].contains(&method)));
        let (Self { caller: Caller { number, imei, .. }, call_id, .. }, branch, length) =
            (self, self.branch.get(), body.len());
        format!(
            "{method} urn:service:sos SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{number}.{branch}\r\nMax-Forwards: 70\r\nFrom: <sip:anonymous@ims.example>;tag=1\r\n\
             To: <urn:service:sos>\r\nCall-ID: {call_id}\r\nCSeq: 1 {method}\r\nP-Asserted-Identity: <tel:+{number}>\r\n\
             Contact: <sip:phone@ims.example>;+sip.instance=\"<urn:gsma:imei:{}-{}-0>\"\r\nContent-Type: application/pidf+xml\r\nContent-Length: {length}\r\n\r\n{body}",
            self.socket.local_addr().unwrap(),
            &imei[..8],
            &imei[8..]
        )
    }

    pub fn send(&self, method: &str, body: &str) -> &Self {
        self.socket.send(self.text(method, body).as_bytes()).unwrap();
        self
    }

    /// The next message that has all of these texts.
    #[track_caller]
    pub fn awaits(&self, texts: &[&str]) -> String {
        let mut buffer = vec![0; 65_536];
        until("a SIP message comes", || {
            let length = self.socket.recv(&mut buffer).unwrap();
            Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
                .filter(|message| texts.iter().all(|text| message.contains(text)))
        })
    }

    /// The final reply to the last request.
    #[track_caller]
    pub fn reply(&self, status: u16) -> String {
        self.awaits(&[
            &format!("SIP/2.0 {status} "),
            &format!("{}.{}", self.caller.number, self.branch.get()),
        ])
    }

    #[track_caller]
    pub fn redirected(&self, body: &str) -> String {
        let reply = self.send("INVITE", body).reply(300);
        self.send("ACK", "");
        reply
    }

    pub fn notify(&self, states: &[&str]) -> &Self {
        let dialog = |state: &&str| {
            format!("<dialog call-id='{}'><state>{state}</state></dialog>", self.call_id)
        };
        self.send("NOTIFY", &tag("dialog-info", states.iter().map(dialog).collect::<String>()))
    }
}
