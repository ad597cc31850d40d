//! A shapefile, with the table and the reference system that stand beside it.

use std::io::Cursor;

use shapefile::{
    PolygonRing, Shape, ShapeReader,
    dbase::{self, FieldValue},
};

use super::Sibling;
use crate::{
    geo::Crs,
    routing::{Fields, Layer, Ring, crs_named, unknown_crs},
};

pub fn read(bytes: &[u8], sibling: Sibling) -> Result<Layer, String> {
    let stated = bytes.get(24..28).and_then(|words| words.try_into().ok()).map(u32::from_be_bytes);
    if stated.is_none_or(|words| 2 * words as usize > bytes.len()) {
        return Err(
            "it is shorter than its header says; the download may have been cut short".into()
        );
    }
    let shapes = ShapeReader::new(Cursor::new(bytes))
        .and_then(ShapeReader::read)
        .map_err(|error| error.to_string())?;
    let mut layer = Layer::default();
    let crs = match sibling("prj")? {
        Some(text) => described(&String::from_utf8_lossy(&text))?,
        None => {
            layer.warnings.push("the shapefile has no .prj, so it is read as WGS84".into());
            None
        }
    };
    let table = sibling("dbf")?
        .ok_or("its .dbf is missing, without which nothing says whose each area is")?;
    let rows = rows(&table)?;
    if rows.len() != shapes.len() {
        return Err(format!(
            "it has {} shapes, but its .dbf has {} rows",
            shapes.len(),
            rows.len()
        ));
    }
    for (shape, fields) in shapes.into_iter().zip(rows) {
        let rings = match shape {
            Shape::Polygon(polygon) => rings(polygon.rings(), |point| (point.x, point.y)),
            Shape::PolygonM(polygon) => rings(polygon.rings(), |point| (point.x, point.y)),
            Shape::PolygonZ(polygon) => rings(polygon.rings(), |point| (point.x, point.y)),
            _ => Vec::new(),
        };
        layer.add(fields, Ok(vec![rings]), crs.as_ref());
    }
    layer.finish()
}

fn rings<P>(rings: &[PolygonRing<P>], corner: fn(&P) -> (f64, f64)) -> Vec<Ring> {
    rings.iter().map(|ring| ring.points().iter().map(corner).collect()).collect()
}

fn rows(table: &[u8]) -> Result<Vec<Fields>, String> {
    // GDAL writes a missing date as zeros, over which the library would give up the whole table. So
    // dates are read as text: each column has 32 bytes of the header, and the twelfth is its type.
    let mut table = table.to_vec();
    let columns = table.chunks_exact_mut(32).skip(1).take_while(|column| column[0] != b'\r');
    columns.filter(|column| column[11] == b'D').for_each(|column| column[11] = b'C');
    let records = dbase::Reader::new(Cursor::new(table)).and_then(|mut reader| reader.read());
    let field = |(name, value): (String, FieldValue)| {
        let text = match value {
            FieldValue::Character(text) => text?,
            FieldValue::Memo(text) => text,
            FieldValue::Numeric(number) => number?.to_string(),
            FieldValue::Float(number) => number?.to_string(),
            FieldValue::Double(number) => number.to_string(),
            FieldValue::Integer(number) => number.to_string(),
            FieldValue::DateTime(time) => (time.to_unix_timestamp() * 1000).to_string(),
            FieldValue::Date(_) | FieldValue::Logical(_) | FieldValue::Currency(_) => return None,
        };
        Some((name, text))
    };
    let records = records.map_err(|error| format!("its .dbf is unreadable: {error}"))?;
    Ok(records
        .into_iter()
        .map(|record| Fields(record.into_iter().filter_map(field).collect()))
        .collect())
}

/// The system that a text in WKT describes. `None` for WGS84's degrees.
pub(super) fn described(wkt: &str) -> Result<Option<Crs>, String> {
    let wkt = wkt.trim_start_matches('\u{feff}').trim();
    let name = wkt.split('"').nth(1).unwrap_or(wkt);
    let authority = wkt.strip_suffix("]]").and_then(|rest| rest.rsplit_once("[\"EPSG\","));
    if let Some(Ok(crs)) = authority.map(|(_, code)| crs_named(code.trim_matches('"'))) {
        return Ok(crs);
    }
    // Esri's texts name a system without its code, and leave out its datum's shift.
    match name {
        _ if name.contains("Web_Mercator") => return crs_named("3857"),
        "British_National_Grid" => return crs_named("27700"),
        "RD_New" => return crs_named("28992"),
        "CH1903+_LV95" => return crs_named("2056"),
        _ => {}
    }
    let mut definition = proj4wkt::wkt_to_projstring(wkt).map_err(|_| unknown_crs(name))?;
    // The library makes up a shift of zero, which is right only for a datum on WGS84's ellipsoid or its twin.
    if !wkt.contains("TOWGS84") {
        definition = definition
            .split(' ')
            .filter(|part| !part.starts_with("+towgs84"))
            .collect::<Vec<_>>()
            .join(" ");
        definition.push_str(if wkt.contains(",6378137") { " +towgs84=0,0,0" } else { "" });
    }
    Crs::from_definition(&definition).map(Some).ok_or_else(|| unknown_crs(name))
}
