//! A phone that is making an emergency call.

use chrono::SubsecRound;

use crate::{
    call::{AskedKey, Cell, CellArea, IdKind, Identity, KeyType, Method, Plmn, Position, Time},
    geo::{Coord, Offset, Shape},
    mlp::Located,
};

#[derive(Clone)]
pub struct Phone {
    /// What the network knows of the call.
    pub call: Located,
    pub place: Coord,
    /// Bearing in degrees, and metres a second.
    pub velocity: (f64, f64),
    /// When it was at `place`.
    pub since: Time,
}

impl Phone {
    /// A standing phone on the test network 001-01. `serial` makes its IMSI and IMEI its own.
    pub fn new(serial: u64, number: Option<&str>, esrk: &str, place: Coord, since: Time) -> Self {
        let mut identities = Vec::new();
        if let Some(number) = number {
            identities.extend([
                Identity::new(IdKind::Msisdn, number),
                Identity::new(IdKind::Imsi, format!("00101{serial:010}")),
            ]);
        }
        identities.push(Identity::new(IdKind::Imei, format!("0010{serial:010}")));
        let esrk = Some(AskedKey { kind: Some(KeyType::Na), value: esrk.into() });
        Self {
            call: Located { identities, esrk, ..Located::default() },
            place,
            velocity: (0.0, 0.0),
            since,
        }
    }

    pub fn enter_cell(&mut self, cell: u32) {
        self.call.cell = Some(Cell {
            plmn: Plmn { mcc: "001".into(), mnc: "01".into() },
            area: CellArea::Lte { cell: cell.to_string() },
        });
    }

    /// The form in which it reports a satellite fix of 12 m by itself. It is unsigned, so it names the phone by its IMEI.
    pub fn form(&self, floor: u8, time: Time) -> String {
        let imei = self.call.identities.iter().find(|identity| identity.kind == IdKind::Imei);
        let (imei, Coord { lat, lon }, time) =
            (imei.map_or("", |identity| &identity.value), self.place, time.timestamp_millis());
        format!(
            "v=1&source=CALL&emergency_number=911&device_imei={imei}&location_latitude={lat:.6}&location_longitude={lon:.6}&location_time={time}\
             &location_accuracy=12&location_confidence=0.68&location_source=gps&location_altitude=31&location_vertical_accuracy=2&location_floor={floor}"
        )
    }

    /// Where it is at `time`, as `method` would measure it.
    pub fn position(&self, method: Method, time: Time) -> Position {
        let (bearing, speed) = self.velocity;
        let centre =
            self.place.moved(Offset::polar(bearing, speed * (time - self.since).as_seconds_f64()));
        let is_satellite = method == Method::AGnss;
        let shape = match method {
            Method::AGnss => Shape::Circle { centre, radius: 12.0 },
            Method::Otdoa => {
                Shape::Ellipse { centre, semi_major: 90.0, semi_minor: 40.0, angle: 35.0 }
            }
            _ => Shape::Arc {
                centre: centre.moved(Offset::polar(220.0, 380.0)),
                inner: 250.0,
                outer: 550.0,
                start: 10.0,
                sweep: 60.0,
            },
        };
        Position {
            time: time.trunc_subsecs(0),
            shape: Some(shape),
            method: Some(method),
            confidence: Some(if is_satellite { 90.0 } else { 67.0 }),
            speed: Some(speed).filter(|speed| is_satellite && *speed > 0.0),
            direction: Some(bearing).filter(|_| is_satellite && speed > 0.0),
            ..Position::default()
        }
    }
}
