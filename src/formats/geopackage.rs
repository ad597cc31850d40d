//! A GeoPackage (OGC 12-128): an SQLite database with a geometry in each row.

use std::io::Read;

use geo::Geometry;
use geozero::{ToGeo, wkb::GpkgWkb};
use rusqlite::{Connection, MAIN_DB, types::ValueRef};

use crate::routing::{Fields, Layer, Ring, crs_named};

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
    let table =
        super::psap_layer(names.map_err(unreadable)?)?.ok_or("it has no layer of polygons")?;
    let about = "SELECT column_name, organization || ':' || organization_coordsys_id, definition
        FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id) WHERE table_name = ?1";
    let (column, code, wkt): (String, String, String) =
        database.query_row(about, [&table], |row| row.try_into()).map_err(unreadable)?;
    let crs = if wkt == "undefined" && code.starts_with("NONE") {
        None
    } else {
        crs_named(&code).or_else(|_| super::shapes::described(&wkt))?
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
                    let geometry = GpkgWkb(blob).to_geo();
                    areas = geometry
                        .map(parts)
                        .map_err(|_| "its geometry is damaged, or has curves".to_owned());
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

fn parts(geometry: Geometry) -> Vec<Vec<Ring>> {
    match geometry {
        Geometry::Polygon(polygon) => {
            let rings = [polygon.exterior()].into_iter().chain(polygon.interiors());
            vec![rings.map(|ring| ring.coords().map(|corner| corner.x_y()).collect()).collect()]
        }
        Geometry::MultiPolygon(all) => {
            all.into_iter().flat_map(|polygon| parts(polygon.into())).collect()
        }
        Geometry::GeometryCollection(all) => all.into_iter().flat_map(parts).collect(),
        _ => Vec::new(),
    }
}
