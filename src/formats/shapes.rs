//! A shapefile, with the table and the reference system that stand beside it.

use std::io::Cursor;

use shapefile::{
    PolygonRing, Shape, ShapeReader,
    dbase::{self, FieldValue},
};

use super::wkt::crs_described;
use crate::routing::{Fields, Layer, Ring};

/// Gives the file beside a layer's own that has this extension, if there is one.
pub type Sibling<'a> = &'a mut dyn FnMut(&str) -> Result<Option<Vec<u8>>, String>;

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
        Some(text) => crs_described(&String::from_utf8_lossy(&text))?,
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
    for (shape, row) in shapes.into_iter().zip(rows) {
        let Some(fields) = row else { continue };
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

/// `None` for a row that an editor has marked as deleted. Its shape stays in the file.
fn rows(table: &[u8]) -> Result<Vec<Option<Fields>>, String> {
    // GDAL writes a missing date as zeros, over which the library would give up the whole table. So
    // dates are read as text: each column has 32 bytes of the header, and the twelfth is its type.
    let mut table = table.to_vec();
    let columns = table.chunks_exact_mut(32).skip(1).take_while(|column| column[0] != b'\r');
    columns.filter(|column| column[11] == b'D').for_each(|column| column[11] = b'C');
    // The library would leave deleted rows out, and so pair those after them with the wrong shapes.
    let length = |at: usize| {
        table.get(at..at + 2).map_or(0, |bytes| u16::from_le_bytes([bytes[0], bytes[1]]).into())
    };
    let (header, row): (usize, usize) = (length(8), length(10));
    let marks = table.iter_mut().skip(header).step_by(row.max(1));
    let deleted: Vec<_> = marks.map(|mark| std::mem::replace(mark, b' ') == b'*').collect();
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
        .zip(deleted)
        .map(|(record, is_deleted)| {
            (!is_deleted).then(|| Fields(record.into_iter().filter_map(field).collect()))
        })
        .collect())
}
