//! A GIS layer of PSAPs' areas, whatever file it came from. Its fields follow NENA's PsapPolygon.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime};
use geo::{
    Area as _, BoundingRect, Contains, Intersects, LineString, Polygon,
    coordinate_position::{CoordPos, coord_pos_relative_to_ring},
};

use super::{Area, Notes};
use crate::{
    call::Time,
    geo::{Coord, Crs},
    xml::excerpt,
};

const SKIPPED: &str = "skipped";

/// Corners as a file has them: the easting or longitude first.
pub type Ring = Vec<(f64, f64)>;

#[derive(Debug, Default)]
pub struct Layer {
    pub features: Vec<Feature>,
    notes: Notes,
    pub warnings: Vec<String>,
    /// How many rows have been offered.
    rows: usize,
}

#[derive(Debug)]
pub struct Feature {
    pub fields: Fields,
    pub area: Area,
}

/// Names and values. An empty value is left out, and so is the word NULL.
#[derive(Debug, Default)]
pub struct Fields(pub Vec<(String, String)>);

impl Fields {
    /// In any letter case and with any punctuation. A shapefile keeps only the first ten letters of a name.
    pub fn get(&self, name: &str) -> Option<&str> {
        let find = |name: &str| self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let alike = || self.0.iter().find(|(known, _)| letters(known).eq(letters(name)));
        let (_, value) = find(name).or_else(|| find(name.get(..10)?)).or_else(alike)?;
        let is_null = |value: &str| value.trim_matches(['<', '>']).eq_ignore_ascii_case("null");
        Some(value.trim()).filter(|value| !value.is_empty() && !is_null(value))
    }

    fn time(&self, name: &str) -> Result<Option<Time>, String> {
        let Some(text) = self.get(name) else { return Ok(None) };
        let time = time(text)
            .ok_or_else(|| format!("{name} '{}' is no date such as 2026-01-31", excerpt(text)))?;
        // GIS tools write their own zero for an empty date.
        Ok(Some(time).filter(|time| time.year() > 1970))
    }
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}

/// ISO 8601 and its like, in UTC unless it says otherwise, or ArcGIS's milliseconds since 1970.
fn time(text: &str) -> Option<Time> {
    let iso = text.replace('/', "-").replacen(' ', "T", 1).replace(' ', "");
    let zoned = || {
        ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z"]
            .iter()
            .find_map(|format| Some(DateTime::parse_from_str(&iso, format).ok()?.to_utc()))
    };
    let bare = || {
        let timed = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"].iter();
        let dated = || {
            ["%Y-%m-%d", "%Y%m%d"]
                .iter()
                .find_map(|format| NaiveDate::parse_from_str(&iso, format).ok())
        };
        let mut timed = timed.filter_map(|format| NaiveDateTime::parse_from_str(&iso, format).ok());
        Some(timed.next().or_else(|| Some(dated()?.and_time(NaiveTime::MIN)))?.and_utc())
    };
    // As milliseconds, these digits would be a time in 1976 or in the 27th century.
    let compact = || {
        let is_compact = matches!(text.len(), 12 | 14) && text.starts_with("20");
        let time = NaiveDateTime::parse_from_str(&format!("{text:0<14}"), "%Y%m%d%H%M%S");
        Some(time.ok().filter(|_| is_compact)?.and_utc())
    };
    let millis = || {
        Time::from_timestamp_millis(
            text.parse().ok().filter(|millis: &i64| *millis <= 0 || text.len() > 10)?,
        )
    };
    // A year of one or two digits is a month or a day that came first.
    zoned().or_else(bare).or_else(compact).filter(|time| time.year() > 999).or_else(millis)
}

/// The system that a file names by an EPSG or Esri code. `None` for WGS84's degrees.
pub fn crs_named(name: &str) -> Result<Option<Crs>, String> {
    const WEB_MERCATOR: [u32; 4] = [102_100, 102_113, 900_913, 3785];
    let code = name.rsplit([':', '/', '#']).next().and_then(|code| code.trim().parse().ok());
    let code = code.map(|code| if WEB_MERCATOR.contains(&code) { 3857 } else { code });
    match code.and_then(Crs::from_epsg) {
        _ if name.contains("CRS84")
            || name.ends_with("CRS83")
            || code.is_some_and(Crs::is_wgs84) =>
        {
            Ok(None)
        }
        Some(crs) => Ok(Some(crs)),
        None => Err(unknown_crs(name)),
    }
}

pub fn unknown_crs(name: &str) -> String {
    format!(
        "its crs '{}' is unknown; convert it with `ogr2ogr -t_srs EPSG:4326 out.gpkg FILE`",
        excerpt(name)
    )
}

impl Layer {
    /// Adds a row. Each of its `parts` is some rings, of which those inside another are its holes.
    pub fn add(
        &mut self,
        fields: Fields,
        parts: Result<Vec<Vec<Ring>>, String>,
        crs: Option<&Crs>,
    ) {
        self.rows += 1;
        let number = self.rows;
        let area = parts.and_then(|parts| {
            let is_degrees = |&(x, y): &(f64, f64)| x.abs() <= 360.0 && y.abs() <= 90.0;
            let mut corners = parts.iter().flatten().flatten().peekable();
            let is_mislabelled = crs.is_some_and(|crs| !crs.is_geographic())
                && corners.peek().is_some()
                && corners.all(is_degrees);
            if is_mislabelled {
                self.notes.add("read as degrees, though the crs is a grid", || {
                    format!("feature {number}")
                });
            }
            let mut polygons = Vec::new();
            for rings in parts {
                let rings = rings.iter().filter(|ring| !ring.is_empty());
                let rings = rings.map(|ring| in_degrees(ring, crs.filter(|_| !is_mislabelled)));
                polygons.extend(nested(rings.collect::<Result<_, _>>()?));
            }
            let text = |name| fields.get(name).map(String::from);
            let (effective, expire) = (fields.time("Effective")?, fields.time("Expire")?);
            if effective.zip(expire).is_some_and(|(effective, expire)| effective > expire) {
                return Err("its Effective is after its Expire".into());
            }
            Ok(Area {
                polygons: polygons.into(),
                effective,
                expire,
                service_uri: text("ServiceURI"),
                name: text("DsplayName"),
            })
        });
        match area {
            Ok(area) if area.polygons.is_empty() => {
                self.notes.add("passed over for having no area", || format!("feature {number}"))
            }
            Ok(area) => self.features.push(Feature { fields, area }),
            Err(cause) => self.notes.add(SKIPPED, || format!("feature {number}: {cause}")),
        }
    }

    /// A layer with nothing usable in it is a mistake.
    pub fn finish(mut self) -> Result<Self, String> {
        self.warnings.extend(self.notes.lines("feature"));
        match self.features.is_empty() {
            true => {
                Err([vec!["it holds no usable polygon".into()], self.warnings].concat().join("; "))
            }
            false => Ok(self),
        }
    }
}

fn in_degrees(ring: &Ring, crs: Option<&Crs>) -> Result<LineString, String> {
    let mut points: Vec<geo::Coord> = Vec::with_capacity(ring.len() + 1);
    for &(x, y) in ring {
        let place = match crs {
            Some(crs) if points.is_empty() => crs.unproject(x, y),
            Some(crs) => crs.inverse(x, y),
            None => (x.abs() <= 360.0 && y.abs() <= 90.0).then_some(Coord { lat: y, lon: x }),
        };
        let place = place.ok_or_else(|| match crs {
            Some(_) => format!("[{x}, {y}] lies outside its crs"),
            None => format!("[{x}, {y}] is not a longitude and then a latitude; name its crs, or export it in WGS84"),
        })?;
        // A ring that was not cut at the date line runs on past it.
        let lon = points
            .last()
            .map_or(place.lon, |last| place.lon_near(Coord { lat: last.y, lon: last.x }));
        let spans_the_map =
            place.lon.abs() == 180.0 && points.last().is_some_and(|last| last.x == -place.lon);
        points.push(geo::coord! { x: if spans_the_map { place.lon } else { lon }, y: place.lat });
    }
    if points.len() < 3 {
        Err("a ring has fewer than three positions".into())
    } else {
        Ok(points.into())
    }
}

/// Tools disagree on the order and the winding of rings, so only where they lie decides which are holes.
fn nested(rings: Vec<LineString>) -> Vec<Polygon> {
    let mut rings: Vec<_> = rings.into_iter().map(|ring| Polygon::new(ring, Vec::new())).collect();
    rings.sort_by_cached_key(|ring| std::cmp::Reverse(ring.unsigned_area().to_bits()));
    let mut polygons: Vec<(Option<geo::Rect>, Polygon)> = Vec::new();
    for ring in rings {
        let bounds = ring.bounding_rect();
        let surrounds = |(outer, polygon): &&mut (Option<geo::Rect>, Polygon)| {
            let is_off_the_edge = |corner: &&geo::Coord| {
                let mut edges = [polygon.exterior()].into_iter().chain(polygon.interiors());
                edges.all(|edge| coord_pos_relative_to_ring(**corner, edge) != CoordPos::OnBoundary)
            };
            outer.zip(bounds).is_some_and(|(outer, bounds)| outer.contains(&bounds))
                && ring
                    .exterior()
                    .coords()
                    .find(is_off_the_edge)
                    .is_some_and(|corner| polygon.intersects(corner))
        };
        match polygons.iter_mut().find(surrounds) {
            Some((_, polygon)) => polygon.interiors_push(ring.into_inner().0),
            None => polygons.push((bounds, ring)),
        }
    }
    polygons.into_iter().map(|(_, polygon)| polygon).collect()
}
