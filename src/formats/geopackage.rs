//! A GeoPackage (OGC 12-128): an SQLite database with a geometry in each row.

use std::io::Read;

use geozero::{GeomProcessor, error::GeozeroError, wkb::process_gpkg_geom};
use rusqlite::{Connection, MAIN_DB, types::ValueRef};

use super::{layer_name::psap_layer, wkt::crs_described};
use crate::routing::{Fields, Layer, Ring, crs_named};

/// Collections within collections. The library reads each level by recursion.
const MAX_DEPTH: usize = 8;

pub fn read(bytes: &[u8]) -> Result<Layer, String> {
    let unreadable = |error: rusqlite::Error| {
        format!("it is damaged, cut short, or another kind of SQLite file ({error})")
    };
    let database = open(bytes).map_err(unreadable)?;
    let layers = "SELECT table_name FROM gpkg_geometry_columns
        WHERE upper(geometry_type_name) NOT LIKE '%POINT' AND upper(geometry_type_name) NOT LIKE '%LINESTRING'";
    let names = database
        .prepare(layers)
        .and_then(|mut query| query.query_map([], |row| row.get(0))?.collect());
    let table = psap_layer(names.map_err(unreadable)?)?.ok_or("it has no layer of polygons")?;
    let about = "SELECT column_name, organization || ':' || organization_coordsys_id, definition
        FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id) WHERE table_name = ?1";
    let (column, code, wkt): (String, String, String) =
        database.query_row(about, [&table], |row| row.try_into()).map_err(unreadable)?;
    let crs = if wkt == "undefined" && code.starts_with("NONE") {
        None
    } else {
        crs_named(&code).or_else(|_| crs_described(&wkt))?
    };

    let mut layer = Layer::default();
    let mut query = database
        .prepare(&format!("SELECT * FROM \"{}\"", table.replace('"', "\"\"")))
        .map_err(unreadable)?;
    let names: Vec<String> = query.column_names().map(String::from).collect();
    let mut rows = query.query([]).map_err(unreadable)?;
    while let Some(row) = rows.next().map_err(unreadable)? {
        let (mut fields, mut areas) = (Fields::default(), Ok(Vec::new()));
        for (index, name) in names.iter().enumerate() {
            let text = match row.get_ref(index).map_err(unreadable)? {
                ValueRef::Blob(blob) if name.eq_ignore_ascii_case(&column) => {
                    areas = polygons(blob);
                    continue;
                }
                ValueRef::Text(text) => String::from_utf8_lossy(text).into(),
                ValueRef::Integer(number) => number.to_string(),
                ValueRef::Real(number) => number.to_string(),
                ValueRef::Null | ValueRef::Blob(_) => continue,
            };
            fields.0.push((name.clone(), text));
        }
        layer.add(fields, areas, crs.as_ref());
    }
    layer.finish()
}

/// In memory, so that nothing is written beside the operator's file.
fn open(bytes: &[u8]) -> rusqlite::Result<Connection> {
    // These two bytes may say that it keeps a write-ahead log, which a database in memory cannot.
    let (start, rest) = (bytes.get(..18).unwrap_or_default(), bytes.get(20..).unwrap_or_default());
    let mut database = Connection::open_in_memory()?;
    database.deserialize_read_exact(
        MAIN_DB,
        start.chain(&[1, 1][..]).chain(rest),
        bytes.len(),
        true,
    )?;
    Ok(database)
}

fn polygons(mut geometry: &[u8]) -> Result<Vec<Vec<Ring>>, String> {
    let mut polygons = Polygons::default();
    process_gpkg_geom(&mut geometry, &mut polygons)
        .map_err(|_| "its geometry is damaged, or has curves")?;
    Ok(polygons.all)
}

/// Gathers the polygons of a geometry. The library's own reserves as much memory as a damaged count
/// asks for, and a failure to get that would end a gateway that is reloading.
#[derive(Default)]
struct Polygons {
    all: Vec<Vec<Ring>>,
    /// The rings of the polygon that is being read.
    open: Option<Vec<Ring>>,
    depth: usize,
}

type Step = Result<(), GeozeroError>;

impl GeomProcessor for Polygons {
    fn polygon_begin(&mut self, _: bool, _: usize, _: usize) -> Step {
        self.open = Some(Vec::new());
        Ok(())
    }

    fn linestring_begin(&mut self, _: bool, _: usize, _: usize) -> Step {
        if let Some(rings) = &mut self.open {
            rings.push(Ring::new());
        }
        Ok(())
    }

    fn xy(&mut self, x: f64, y: f64, _: usize) -> Step {
        if let Some(ring) = self.open.as_mut().and_then(|rings| rings.last_mut()) {
            ring.push((x, y));
        }
        Ok(())
    }

    fn polygon_end(&mut self, _: bool, _: usize) -> Step {
        self.all.extend(self.open.take());
        Ok(())
    }

    fn curvepolygon_begin(&mut self, _: usize, _: usize) -> Step {
        Err(GeozeroError::GeometryFormat)
    }

    fn geometrycollection_begin(&mut self, _: usize, _: usize) -> Step {
        self.depth += 1;
        if self.depth > MAX_DEPTH { Err(GeozeroError::GeometryFormat) } else { Ok(()) }
    }

    fn geometrycollection_end(&mut self, _: usize) -> Step {
        self.depth -= 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A geometry in WGS84 that opens with these types, each with its count of members.
    fn geometry(levels: &[(u32, u32)]) -> Vec<u8> {
        let mut bytes = b"GP\0\x01\xe6\x10\0\0".to_vec();
        for (kind, count) in levels {
            bytes.push(1);
            bytes.extend([kind.to_le_bytes(), count.to_le_bytes()].concat());
        }
        bytes
    }

    #[test]
    fn a_damaged_count_or_endless_nesting_costs_only_its_feature() {
        let (polygon, multi_polygon, collection) = (3, 6, 7);
        assert_eq!(polygons(&geometry(&[(collection, 1), (polygon, 0)])), Ok(vec![vec![]]));
        assert!(polygons(&geometry(&[(multi_polygon, u32::MAX)])).is_err());
        assert!(polygons(&geometry(&vec![(collection, 1); 100_000])).is_err());
    }
}
