//! A reference system in well-known text, as a `.prj` or a GeoPackage holds it.

use crate::{
    geo::Crs,
    routing::{crs_named, unknown_crs},
};

/// The datums on WGS84's ellipsoid that lie 20 to 330 m from it, by PROJ 9.5, in Esri's and EPSG's spellings.
const SHIFTED: [&str; 7] = [
    "GGRS_1987",
    "Greek_Geodetic",
    "D_Israel\"",
    "Israel_1993",
    "Intermediate_Datum",
    "Kuwait_Utility",
    "Vietnam_2000",
];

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
        "Greek_Grid" => return crs_named("2100"),
        "Israel_TM_Grid" => return crs_named("2039"),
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
        let spelling = wkt.replace(' ', "_");
        if SHIFTED.iter().any(|datum| spelling.contains(datum)) {
            return Err(unknown_crs(name));
        }
        definition.push_str(if wkt.contains(",6378137") { " +towgs84=0,0,0" } else { "" });
    }
    Crs::from_definition(&definition).map(Some).ok_or_else(|| unknown_crs(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datum_that_only_shares_the_ellipsoid_is_not_taken_for_wgs84() {
        let degrees = |datum| {
            format!(
                r#"GEOGCS["GCS_{datum}",DATUM["D_{datum}",SPHEROID["GRS_1980",6378137.0,298.257222101]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]"#
            )
        };
        assert!(crs_described(&degrees("ETRS_1989")).is_ok());
        assert!(crs_described(&degrees("GGRS_1987")).is_err());
        assert!(crs_described(&degrees("Israel")).is_err());
    }
}
