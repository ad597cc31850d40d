//! The files were written by GDAL and openpyxl. Each layer has psap-a.example from 105° to 104° W and 39° to
//! 40° N with a hole in its middle, psap-b.example east of that, and an expired row of the first over both.

use super::*;
use crate::{
    call::Time,
    geo::Coord,
    routing::{Feature, Jurisdiction, Territory},
};

fn file(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn a_layer_means_the_same_in_each_format_and_system() {
    for name in ["psaps.gpkg", "psaps-state-plane.zip", "psaps-mercator.zip", "psaps-nad83.zip"] {
        let features = layer(&file(name), &mut |_| Ok(None)).unwrap().features;
        let territory = |Feature { fields, area }| {
            (
                Territory { psap: fields.get("agency_id").unwrap().into(), ..Territory::default() },
                vec![area],
            )
        };
        let all = Jurisdiction::new(features.into_iter().map(territory).collect());
        let now = Time::from_timestamp(1_800_000_000, 0).unwrap();
        let owners = |lon| {
            all.at(Coord { lat: 39.5, lon }, now).map(|owner| &*owner.psap).collect::<String>()
        };
        assert_eq!(
            [-105.01, -104.99, -104.5, -103.5].map(owners),
            ["", "psap-a.example", "", "psap-b.example"],
            "{name}"
        );
    }
}

#[test]
fn each_sheet_of_a_workbook_is_read_and_its_rows_keep_their_numbers() {
    let (sites, reading) = cell_sites(&file("cells.xlsx")).unwrap();
    assert!(["001-01-4711", "001-01-7-9"].iter().all(|cell| !sites.lacks(&cell.parse().unwrap())));
    assert!(
        reading.warnings.concat().contains("sheet 'LTE', line 5: it has no lat"),
        "{reading:?}"
    );
}

#[test]
fn a_file_that_is_cut_short_or_of_another_format_is_refused_by_name() {
    let [package, zip] = ["psaps.gpkg", "psaps-nad83.zip"].map(file);
    for (bytes, word) in [
        (&package[..package.len() / 2], "GeoPackage"),
        (&zip[..zip.len() / 2], "cut short"),
        (&file("cells.xlsx"), "workbook"),
        (b"<?xml version='1.0'?><kml/>", "KML"),
        (b"<!doctype html><html>", "web page"),
    ] {
        let cause = layer(bytes, &mut |_| Ok(None)).unwrap_err();
        assert!(cause.contains(word), "{cause}");
    }
    assert!(cell_sites(&package).unwrap_err().contains("GeoPackage"));
}

#[test]
fn a_deleted_row_of_a_shapefile_takes_its_own_shape_with_it() {
    let bytes = file("psaps-nad83.zip");
    let mut zip = archive::Zip::open(&bytes).unwrap();
    let mut part =
        |extension: &str| zip.read(&format!("PsapPolygon.{extension}")).unwrap().unwrap();
    let (shapes, mut table) = (part("shp"), part("dbf"));
    let first_row = usize::from(u16::from_le_bytes([table[8], table[9]]));
    let read = |table: &Vec<u8>| {
        let layer =
            layer(&shapes, &mut |extension| Ok((extension == "dbf").then(|| table.clone())));
        let features = layer.unwrap().features.into_iter();
        let summary = |Feature { fields, area }| {
            (fields.get("agency_id").unwrap().to_owned(), area.rings().collect::<Vec<_>>())
        };
        features.map(summary).collect::<Vec<_>>()
    };
    let whole = read(&table);
    table[first_row] = b'*';
    assert_eq!(read(&table), whole[1..]);
}

#[test]
fn a_geopackage_that_is_still_open_in_an_editor_is_read_with_a_warning() {
    let log = &mut |extension: &str| Ok((extension == "gpkg-wal").then(|| vec![1]));
    assert!(layer(&file("psaps.gpkg"), log).unwrap().warnings.concat().contains(".gpkg-wal"));
}
