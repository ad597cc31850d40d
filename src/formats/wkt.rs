//! A reference system in well-known text, as a `.prj` or a GeoPackage holds it.

use crate::{
    geo::Crs,
    routing::{crs_named, unknown_crs},
};

/// The system that a text in WKT describes. `None` for WGS84's degrees.
pub fn crs_described(wkt: &str) -> Result<Option<Crs>, String> {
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
