//! Coordinates, in the notations and reference systems that equipment uses.

use std::rc::Rc;

use super::{
    Warnings,
    value::{number, required},
};
use crate::{
    geo::{AxisOrder, Coord, Crs, MAX_RADIUS, Offset},
    xml::{Element, decimal, epsg_code, excerpt},
};

/// What a shape's ordinates mean.
#[derive(Clone, Debug)]
pub struct Frame {
    system: System,
    axis_order: Option<AxisOrder>,
}

#[derive(Clone, Debug)]
enum System {
    Wgs84,
    Other(Rc<Crs>),
    /// Metres east and north of a reference point.
    Relative(Coord),
}

impl Frame {
    /// WGS84, until an element names another system.
    pub fn of(axis_order: Option<AxisOrder>) -> Self {
        Self { system: System::Wgs84, axis_order }
    }

    pub fn relative_to(origin: Coord) -> Self {
        Self { system: System::Relative(origin), axis_order: None }
    }

    /// The frame that an element names, or else this one. GML says `crsName` for `srsName`.
    pub fn within(&self, element: &Element) -> Result<Self, String> {
        let identified = || {
            let info = if element.is("geo_info") { element } else { element.child("geo_info")? };
            info.child("CoordinateReferenceSystem")?.child("Identifier")?.child_text("code")
        };
        let name =
            element.attribute("srsName").or(element.attribute("crsName")).or_else(identified);
        let Some(name) = name.filter(|_| !matches!(self.system, System::Relative(_))) else {
            return Ok(self.clone());
        };
        let code = epsg_code(name);
        if code.is_some_and(Crs::is_wgs84) {
            return Ok(Self::of(self.axis_order));
        }
        let crs = code.and_then(Crs::from_epsg).ok_or_else(|| {
            format!("'{}' is no reference system that the gateway can convert", excerpt(name))
        })?;
        Ok(Self { system: System::Other(Rc::new(crs)), ..*self })
    }

    /// The metres in a length that names no unit (MLP 5.3.27).
    pub fn unit(&self) -> f64 {
        match &self.system {
            System::Other(crs) => crs.unit(),
            _ => 1.0,
        }
    }

    /// Whether a `coord` holds lengths rather than degrees.
    pub fn is_grid(&self, coord: &Element) -> bool {
        match &self.system {
            System::Wgs84 => coord.child_text("Zone").is_some(),
            System::Other(crs) => !crs.is_geographic(),
            System::Relative(_) => true,
        }
    }

    pub fn coord(&self, coord: &Element, warnings: &mut Warnings) -> Result<Coord, String> {
        if self.is_grid(coord) {
            if let System::Other(crs) = &self.system {
                warnings.extend(crs.axis_doubt(self.axis_order));
            }
            return self.grid_point(coord, coord);
        }
        let point = degrees(required(coord, "X")?.text(), required(coord, "Y")?.text(), warnings)?;
        match &self.system {
            System::Other(crs) => crs.unproject(point.lon, point.lat).ok_or_else(|| outside(crs)),
            _ => Ok(point),
        }
    }

    /// The point with the X of one `coord` and the Y of another.
    pub fn grid_point(&self, first: &Element, second: &Element) -> Result<Coord, String> {
        let reach = if matches!(self.system, System::Relative(_)) { MAX_RADIUS } else { 1e9 };
        let (x, y) = (
            number(required(first, "X")?, -reach..=reach)?,
            number(required(second, "Y")?, -reach..=reach)?,
        );
        match &self.system {
            System::Relative(origin) => Ok(origin.moved(Offset { east: x, north: y })),
            System::Wgs84 => {
                utm(first).and_then(|crs| crs.unproject(x, y).ok_or_else(|| outside(&crs)))
            }
            System::Other(crs)
                if crs.utm_zone().is_some()
                    && utm(first).is_ok_and(|zone| zone.code() != crs.code()) =>
            {
                Err("Zone and Hemisphere contradict srsName".into())
            }
            System::Other(crs) if crs.has_northing_in_x(self.axis_order) => {
                crs.unproject(y, x).ok_or_else(|| outside(crs))
            }
            System::Other(crs) => crs.unproject(x, y).ok_or_else(|| outside(crs)),
        }
    }
}

fn outside(crs: &Crs) -> String {
    format!("the coordinates lie outside EPSG {}", crs.code())
}

fn utm(coord: &Element) -> Result<Crs, String> {
    let north = match required(coord, "Hemisphere")?.text().to_ascii_uppercase().as_str() {
        "NORTH" | "N" => true,
        "SOUTH" | "S" => false,
        _ => return Err("Hemisphere is neither NORTH nor SOUTH".into()),
    };
    let zone = required(coord, "Zone")?.text().parse().ok();
    zone.and_then(|zone| Crs::utm(zone, north))
        .ok_or_else(|| "Zone is not a number from 1 to 60".into())
}

#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Latitude,
    Longitude,
}

/// X is the latitude (MLP 5.3.140), unless hemisphere letters on both say otherwise.
fn degrees(x: &str, y: &str, warnings: &mut Warnings) -> Result<Coord, String> {
    let impossible =
        || format!("X '{}' and Y '{}' are not a latitude and a longitude", excerpt(x), excerpt(y));
    let (lat, lon) = match (angle(x).ok_or_else(impossible)?, angle(y).ok_or_else(impossible)?) {
        ((lat, Some(Axis::Latitude)), (lon, Some(Axis::Longitude))) => (lat, lon),
        ((lon, Some(Axis::Longitude)), (lat, Some(Axis::Latitude))) => {
            warnings.add("X is a longitude and Y a latitude; they are swapped");
            (lat, lon)
        }
        ((lat, None | Some(Axis::Latitude)), (lon, None | Some(Axis::Longitude))) => {
            warnings.add("coordinates are signed numbers, not DMSH; X is read as the latitude");
            (lat, lon)
        }
        _ => return Err(impossible()),
    };
    if (lat, lon) == (0.0, 0.0) {
        warnings.add("the position is 0°N 0°E, which some equipment sends for no position");
    }
    Coord::new(lat, lon).ok_or_else(impossible)
}

/// Signed degrees, and the axis if a hemisphere letter shows it.
fn angle(text: &str) -> Option<(f64, Option<Axis>)> {
    let text = text.trim().to_ascii_uppercase().replacen(',', ".", 1).replace('−', "-");
    if let Some(degrees) = decimal(&text) {
        return Some((degrees, None));
    }
    let marks = [
        ('N', 1.0, Some(Axis::Latitude)),
        ('S', -1.0, Some(Axis::Latitude)),
        ('E', 1.0, Some(Axis::Longitude)),
        ('W', -1.0, Some(Axis::Longitude)),
        ('+', 1.0, None),
        ('-', -1.0, None),
    ];
    let marked = marks.into_iter().find_map(|(mark, sign, axis)| {
        let rest = text
            .strip_prefix(mark)
            .or_else(|| text.strip_suffix(mark).filter(|_| axis.is_some()))?;
        Some((rest, sign, axis))
    });
    let (rest, sign, axis) = marked.unwrap_or((&text, 1.0, None));
    let mut fields: Vec<_> = rest
        .split(|c: char| c.is_whitespace() || "°º˚'′’\"″”:".contains(c))
        .filter(|f| !f.is_empty())
        .collect();
    if fields.iter().any(|field| !field.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')) {
        return None;
    }
    // Degrees and minutes without a hemisphere have lost it. Only a decimal is positive by default.
    if marked.is_none() && fields.len() > 1 {
        return None;
    }
    if let ([packed], Some(_)) = (&fields[..], axis) {
        let whole = packed.find('.').unwrap_or(packed.len());
        // NMEA packs degrees and minutes as ddmm and dddmm. What could be that is not guessed at.
        if whole == 4 || (whole == 5 && axis == Some(Axis::Longitude) && &packed[..3] <= "180") {
            return None;
        }
        if (5..=7).contains(&whole) {
            fields =
                vec![&packed[..whole - 4], &packed[whole - 4..whole - 2], &packed[whole - 2..]];
        }
    }
    let whole = |field: &str| field.parse::<u8>().ok().map(f64::from);
    let magnitude = match fields[..] {
        [degrees] => decimal(degrees)?,
        [degrees, minutes] => whole(degrees)? + decimal(minutes).filter(|m| *m < 60.0)? / 60.0,
        // Writers that round carelessly reach 60 seconds, and mean the next minute.
        [degrees, minutes, seconds] => {
            whole(degrees)?
                + whole(minutes).filter(|m| *m < 60.0)? / 60.0
                + decimal(seconds).filter(|s| *s <= 60.0)? / 3600.0
        }
        _ => return None,
    };
    Some((sign * magnitude, axis))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(x: &str, y: &str) -> Option<(f64, f64)> {
        degrees(x, y, &mut Warnings::default()).ok().map(|Coord { lat, lon }| (lat, lon))
    }

    #[test]
    fn every_notation_gives_the_same_place() {
        for (x, y) in [
            ("34 30 00.000S", "56 15 00.000W"),
            ("34 30 0 s", "056 15 0 w"),
            ("343000S", "0561500.00W"),
            ("34°30'00\"S", "56º15′00″W"),
            ("S34:30:00", "W 56 15.0"),
            ("-34 30 00", "-56 15 00"),
            ("34.5S", "56.25°W"),
            ("-34.5", "-5.625e1"),
            ("-34,5", "−56,25"),
            ("34 29 60.000S", "56 15 00W"),
            ("56 15 00W", "34 30 00S"),
        ] {
            assert_eq!(read(x, y), Some((-34.5, -56.25)), "{x} {y}");
        }
        assert_eq!(read("0 30 00S", "-0 15 00"), Some((-0.5, -0.25)));
    }

    #[test]
    fn a_doubtful_coordinate_is_never_guessed() {
        for x in [
            "95.1",
            "--5",
            "-34.5S",
            "34 30 00",
            "34 61 00N",
            "34 30 61N",
            "34.5 30 00N",
            "343000",
            "34 30 00E",
            "NaN",
            "inf",
            "",
            "N",
        ] {
            assert_eq!(read(x, "56 15 00W"), None, "{x}");
        }
        assert_eq!([read("0012.50N", "32 30 30E"), read("0 12 30N", "03230.50E")], [None; 2]);
        assert_eq!(read("34.5", "181"), None);
        assert_eq!(read("34.5", "56 15 00N"), None);
    }
}
