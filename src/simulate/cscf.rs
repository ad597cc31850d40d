//! An E-CSCF that asks the gateway, over TCP, where calls should go.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::Phone;
use crate::{
    call::IdKind,
    clock,
    geo::Coord,
    sip::{Message, Start},
};

pub struct Cscf {
    stream: TcpStream,
    buffer: Vec<u8>,
}

impl Cscf {
    pub async fn open(address: SocketAddr) -> Result<Self> {
        let stream =
            TcpStream::connect(address).await.context("the gateway takes no SIP connection")?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, buffer: Vec::new() })
    }

    /// An INVITE with the phone's own position. Returns the Contacts of the 300, unescaped.
    pub async fn invite(&mut self, phone: &Phone) -> Result<Vec<String>> {
        let (Coord { lat, lon }, time) = (phone.place, clock::now().to_rfc3339());
        let position = format!(
            r#"<?xml version="1.0" encoding="UTF-8"?><presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0" entity="pres:phone@ims.example"><tuple id="phone"><status><gp:geopriv><gp:location-info><gs:Circle srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{lat:.6} {lon:.6}</gml:pos><gs:radius uom="urn:ogc:def:uom:EPSG::9001">40</gs:radius></gs:Circle></gp:location-info><gp:usage-rules/><gp:method>802.11</gp:method></gp:geopriv></status><timestamp>{time}</timestamp></tuple></presence>"#
        );
        let headers = format!(
            "P-Asserted-Identity: <tel:+{}>\r\nContact: <sip:phone@ims.example>\r\nGeolocation: <cid:phone@ims.example>\r\nContent-Type: application/pidf+xml\r\n",
            number(phone)
        );
        self.send(phone, "INVITE", &headers, &position).await?;
        let reply = self.final_reply(300).await?;
        self.send(phone, "ACK", "", "").await?;
        let unescaped =
            |contact| percent_encoding::percent_decode_str(contact).decode_utf8_lossy().into();
        Ok(reply.headers.all("Contact").map(unescaped).collect())
    }

    /// A NOTIFY that the phone's dialog has ended.
    pub async fn hang_up(&mut self, phone: &Phone) -> Result<()> {
        let state = format!(
            r#"<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info" version="1" state="full" entity="sip:phone@ims.example"><dialog id="1" call-id="{}@ims.example"><state>terminated</state></dialog></dialog-info>"#,
            number(phone)
        );
        let headers = "Event: dialog\r\nContent-Type: application/dialog-info+xml\r\n";
        self.send(phone, "NOTIFY", headers, &state).await?;
        self.final_reply(200).await.map(drop)
    }

    async fn send(&mut self, phone: &Phone, method: &str, headers: &str, body: &str) -> Result<()> {
        let (number, length) = (number(phone), body.len());
        // An ACK is part of its INVITE's transaction.
        let sequence = if method == "NOTIFY" { 2 } else { 1 };
        let request = format!(
            "{method} urn:service:sos SIP/2.0\r\nVia: SIP/2.0/TCP cscf.ims.example;branch=z9hG4bK{number}.{sequence}\r\nMax-Forwards: 70\r\n\
             From: <sip:anonymous@ims.example>;tag=1\r\nTo: <urn:service:sos>\r\nCall-ID: {number}@ims.example\r\nCSeq: {sequence} {method}\r\n\
             {headers}Content-Length: {length}\r\n\r\n{body}"
        );
        Ok(self.stream.write_all(request.as_bytes()).await?)
    }

    /// The gateway's replies have no body.
    async fn final_reply(&mut self, expected: u16) -> Result<Message> {
        loop {
            let Some(end) = self.buffer.windows(4).position(|four| four == b"\r\n\r\n") else {
                self.buffer.reserve(2048);
                let is_open = self.stream.read_buf(&mut self.buffer).await? > 0;
                ensure!(is_open, "the gateway closed a SIP connection");
                continue;
            };
            let reply = Message::parse(&self.buffer[..end + 4]).context("a reply is not SIP")?;
            self.buffer.drain(..end + 4);
            match reply.start {
                Start::Response(100) => {}
                Start::Response(status) if status == expected => return Ok(reply),
                _ => bail!("the gateway did not answer with SIP {expected}"),
            }
        }
    }
}

fn number(phone: &Phone) -> &str {
    let number = phone.call.identities.iter().find(|identity| identity.kind == IdKind::Msisdn);
    number.map_or("", |identity| &identity.value)
}
