//! Cell tables as they are exported, saved and mistyped.

use super::*;
use crate::call::{KeyType, Plmn};

const PLAIN: &str =
    "radio,mcc,net,area,cell,unit,lon,lat,range\nLTE,1,1,7,4711,0,-77.25,38.5,1800\n";
const CIRCLE: Shape = Shape::Circle { centre: Coord { lat: 38.5, lon: -77.25 }, radius: 1800.0 };

fn cell(area: CellArea) -> Cell {
    Cell { plmn: Plmn { mcc: "001".into(), mnc: "01".into() }, area }
}

fn lte(id: &str) -> Cell {
    cell(CellArea::Lte { cell: id.into() })
}

fn read(bytes: impl AsRef<[u8]>) -> Result<(CellSites, Reading), String> {
    CellSites::read(&[Sheet {
        name: String::new(),
        text: crate::xml::decode(bytes.as_ref(), None).text.into(),
    }])
}

fn load(bytes: impl AsRef<[u8]>) -> CellSites {
    read(bytes).unwrap().0
}

#[test]
fn every_way_of_saving_the_table_gives_the_same_cell() {
    let utf16: Vec<u8> = "\u{feff}"
        .encode_utf16()
        .chain(PLAIN.replace(',', "\t").encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect();
    let texts = [
        PLAIN,
        "LTE,1,1,7,4711,0,-77.25,38.5,1800,12,1,1459813000,1459813000,0\nCDMA,1,1,7,4711,0,1,1,1,1,1,1,1,0",
        "\u{feff}Cell sites;;\r\n\r\nMCC;MNC;Cell ID;Latitude;Longitude;Range (m)\r\n001;01;4711;38,5;-77,25;1.800\r\n;;;;;\r\n",
        "sep=,\rmcc, mnc, cell, lat, lon, range\r1, 1, 4711,\"38,5\",\"-77,25\",\"1800,0\"",
        "mcc,mnc,cell,lat,lon,range\n=\"001\",'01,\"4,711\",38.5,-77.25,\"1,800\"",
        "PLMN,ECI (hex),Latitude (deg),Longitude (deg),Range (km),Azimuth\n001-01,1267,38.5,-77.25,1.8,OMNI",
        "MCC,MNC,eNodeB ID,Cell ID,lat,lon,range\n1,1,18,103,38.5,-77.25,1.8 km\n1,1,19,103,39.5,-76,900",
        "mcc,mnc,cell,Lat,N/S,Lon,E/W,range\n1,1,4711,38.5,N,77.25,West,1800",
        "mcc,mnc,cell,lat,lon,range\n1,1,4711,38.5° N,77.25w,1800\n1,1,4711,-38.5N,77.25S,1800",
        "mcc,mnc,cell,lat,lon,range\n1,1,1A2F,1,1,900\n1,1,1267,38.5,-77.25,1800",
        "mcc,mnc,cell,lat,lon,range\n1,1,9,1,1,900\nlat,lon,range,mcc,mnc,cell\n38.5,-77.25,1800,1,1,0x1267",
        "mcc,mnc,cell,address,lat,lon,range\n1,1,9,\"Mast A,1,1,900\n1,1,4711,\"Mast B\nRoof\",38.5,-77.25,1800",
        "mcc,mnc,cell,lat,lon,range,updated\n1,1,4711,38.5,-77.25,1800,2026-01-01\n1,1,4711,30,-90,900,2013-01-01",
    ];
    for bytes in texts.iter().map(|text| text.as_bytes()).chain([&utf16[..]]) {
        assert_eq!(
            load(bytes).of_cell(&lte("4711")).map(Site::coverage),
            Some(CIRCLE),
            "{}",
            String::from_utf8_lossy(bytes)
        );
    }
}

#[test]
fn a_junk_row_is_named_with_its_line_and_cause_and_costs_only_itself() {
    for (row, cause) in [
        ("LTE,1,1,7,4712,0,-77.25,98.5,1800", "no place for a mast"),
        ("LTE,1,1,7,4712,0,0,0,1800", "no place for a mast"),
        ("LTE,1,1,7,4712,0,-77.25,38.5,1.1", "km or miles"),
        ("LTE,1,1,7,4712,0,west,38.5,1800", "lon 'west'"),
        ("LTE,1,1,7,4712,0,-77,25,38,5,1800", "more fields than the header"),
        ("LTE,1,1,7,4.71E+10,0,-77.25,38.5,1800", "written in full"),
        ("LTE,1,1,7,4712,0,-77.25,38.5,\"1,8\"", "range '1,8'"),
        ("#N/A,1,1,7,4712,0,-77.25,38.5,1800", "begins with #"),
        ("LTE,1,1,7,4712,0,-77.25,3", "cut short"),
        ("WIFI,1,1,7,4712,0,-77.25,38.5,1800", "radio 'WIFI'"),
    ] {
        let (sites, Reading { warnings, .. }) = read(format!("Title\n{PLAIN}\n{row}")).unwrap();
        assert!(warnings[0].contains("line 5: ") && warnings[0].contains(cause), "{warnings:?}");
        assert!(
            sites.of_cell(&lte("4711")).is_some()
                && sites.of_cell(&lte("4712")).is_none_or(|site| site.range == 35_000.0)
        );
    }
    let error = read(PLAIN.replace("lat", "y")).unwrap_err();
    assert_eq!(error, "line 1: the header has no column lat");
}

#[test]
fn a_header_of_unknown_names_is_not_taken_for_the_title_of_an_export() {
    let table =
        "Kind,Country,Carrier,Zone,Number,PCI,Y,X,Reach\nLTE,1,1,7,4711,0,38.5,-77.25,1800\n";
    assert!(read(table).unwrap_err().contains("the header has no column"));
}

#[test]
fn a_cell_matches_only_its_own_radio_and_area() {
    let sites = load(format!(
        "{PLAIN}GSM,1,1,7,4711,0,1,1,500\nUMTS,1,1,8,70247,0,2,2,600\nUMTS,1,1,9,65537,0,3,3,700\nUMTS,1,1,9,131073,0,4,4,800"
    ));
    let range = |lac: &str, id: &str| {
        sites
            .of_cell(&cell(CellArea::Cgi { lac: lac.into(), cell: id.into() }))
            .map(|site| site.range)
    };
    assert_eq!(
        [range("7", "4711"), range("8", "4711"), range("6", "4711"), range("9", "1")],
        [Some(500.0), Some(600.0), None, None]
    );
    assert!(sites.of_cell(&cell(CellArea::Nr { cell: "4711".into() })).is_none());
}

#[test]
fn a_sector_is_an_arc_found_by_cell_or_esrd_until_the_caller_leaves_it() {
    let sites = load(
        "mcc,mnc,cell,lat,lon,range,azimuth,beam width,esrd,address\n1,1,4711,38.5,-77.25,1800,10,60,202-555-0191,\"1 Mast Road, Roof\"",
    );
    let at = |seconds| Time::from_timestamp(seconds, 0).unwrap();
    let mut call = Call::default();
    call.esrds.push(Seen { at: at(1), value: Key::new(KeyType::Na, "2025550191") });
    let position = sites.stand_in(&call).latest.unwrap().position;
    assert_eq!(
        position.shape,
        Some(Shape::Arc {
            centre: CIRCLE.middle(),
            inner: 0.0,
            outer: 1800.0,
            start: 340.0,
            sweep: 60.0
        })
    );
    assert_eq!((position.time, position.method), (at(1), Some(Method::Cell)));
    assert_eq!(position.civic.unwrap().elements[0].value, "Cell site: 1 Mast Road, Roof");

    call.cells.push(Seen { at: at(2), value: lte("9999") });
    let StandIn { first, latest } = sites.stand_in(&call);
    assert!(first.is_some() && latest.is_none());
}

#[test]
fn rows_that_contradict_each_other_give_no_place() {
    let (sites, reading) =
        read("mcc,mnc,cell,lat,lon,range,esrd\n1,1,4711,38.5,-77.25,1800,5550100\n1,1,4711,30,-90,900,5550100").unwrap();
    assert!(sites.lacks(&lte("4711")) && sites.sector(&Key::new(KeyType::Na, "5550100")).is_none());
    assert_eq!(reading.warnings.len(), 2);
}

#[test]
fn an_esrd_of_several_sectors_covers_them_all() {
    let sites = load(
        "ESRD,lat,lon,range,azimuth\n12025550191,38.5,-77.25,900,0\n202.555.0191,38.5,-77.25,1800,120",
    );
    assert_eq!(sites.sector(&Key::new(KeyType::Na, "2025550191")).unwrap().1, CIRCLE);
}

/// The coverage of cell 4711, and the warnings.
fn coverage_in(table: &str) -> (Option<Shape>, String) {
    let (sites, reading) = read(table).unwrap();
    (sites.of_cell(&lte("4711")).map(Site::coverage), reading.warnings.join("\n"))
}

fn dated(heading: &str, first: &str, second: &str) -> (Option<Shape>, String) {
    coverage_in(&format!(
        "mcc,mnc,cell,lat,lon,range,{heading}\n1,1,4711,38.5,-77.25,1800,{first}\n1,1,4711,38.51,-77.25,900,{second}\n"
    ))
}

#[test]
fn the_newer_row_counts_however_its_time_is_written() {
    for (newer, older) in [
        ("1780000000000", "1360000000000"),
        ("1780000000.5", "1360000000000"),
        ("20260315", "1360000000"),
        ("20260315180000", "20260315080000"),
        ("03/15/2026", "01/20/2019"),
        ("4/1/2026", "3/15/2026"),
        ("1/4/2026", "15/3/2026"),
        ("01.04.2026", "02.03.2026"),
        ("2026-03-15 18:00", "2026-03-15 08:00"),
        ("3/15/2026 1:00 PM", "3/15/2026 12:30:00 AM"),
        ("2026-03-15T08:00:00.250-05:00", "2026-03-15T12:00:00Z"),
        ("46096.75", "46096.25"),
    ] {
        assert_eq!(dated("updated", newer, older), (Some(CIRCLE), String::new()), "{newer}");
    }
    assert_eq!(dated("Updated (dd/mm/yyyy)", "01/04/2026", "02/03/2026").0, Some(CIRCLE));
}

#[test]
fn a_time_with_no_one_meaning_is_named() {
    for time in ["03/04/2026", "3/15/26", "yesterday", "2026-02-30", "1.78E+12", "2026-03-15 25:00"]
    {
        let (coverage, warnings) = dated("updated", "2026-01-01", time);
        assert_eq!(coverage, Some(CIRCLE), "{time}");
        assert!(warnings.contains("1 row taken as undated: line 3"), "{time}: {warnings}");
    }
}

#[test]
fn a_range_is_read_only_as_one_that_a_cell_can_have() {
    let ranged = |heading, value| {
        coverage_in(&format!("mcc;mnc;cell;lat;lon;{heading}\n1;1;4711;38.5;-77.25;{value}\n"))
    };
    for (heading, value) in
        [("Range (km)", "1,800"), ("Range (m)", "1,800"), ("Range;Range Unit", "1.8;km")]
    {
        assert_eq!(ranged(heading, value), (Some(CIRCLE), String::new()), "{heading}");
    }
    for (heading, value) in
        [("Range (m)", "1.8"), ("Range (km)", "1800"), ("Range;Range Unit", "60;chains")]
    {
        assert!(ranged(heading, value).1.contains("given a range of 35 km: line 2"), "{heading}");
    }
    assert_eq!(ranged("Range (m)", "20").1, "");
}

/// A table with cell 4711 as given, and twenty others near Washington.
fn among_others(mcc: u16, place: &str) -> String {
    let others = String::from_iter((0..20).map(|cell| format!("{mcc},1,{cell},38.4,-77.2,900,\n")));
    format!("mcc,mnc,cell,lat,lon,range,esrd\n1,1,4711,{place},1800,2025550150\n{others}")
}

#[test]
fn a_mast_that_a_slip_has_put_on_another_continent_is_skipped() {
    for place in ["38.5,77.25", "-38.5,-77.25", "38.5,0", "0,-77.25", "-77.25,38.5"] {
        let (sites, reading) = read(among_others(1, place)).unwrap();
        assert!(sites.lacks(&lte("4711")) && !sites.lacks(&lte("7")), "{place}");
        assert!(sites.sector(&Key::new(KeyType::Na, "2025550150")).is_none());
        assert_eq!((reading.skipped, sites.count()), (1, 20));
        assert!(reading.warnings[0].contains("line 2: "), "{:?}", reading.warnings);
    }
}

#[test]
fn a_remote_mast_that_may_be_real_is_kept_and_named_unless_it_is_another_countrys() {
    let (coverage, warnings) = coverage_in(&among_others(1, "13.4,144.8"));
    assert!(coverage.is_some() && warnings.contains("line 2: "), "{warnings}");
    let (coverage, warnings) = coverage_in(&among_others(999, "38.5,77.25"));
    assert!(coverage.is_some() && warnings.is_empty(), "{warnings}");
    let greenwich = "mcc,mnc,cell,lat,lon,range\n1,1,4711,51.5,0,900\n1,1,1,51.5,-0.1,900\n";
    assert_eq!(coverage_in(greenwich).1, "");
}

#[test]
fn each_esrd_of_a_list_or_a_range_finds_the_site() {
    for esrds in [
        "2025550150-2025550159",
        "2025550150/2025550151",
        "202-555-0150, 202-555-0151",
        "2025550150 2025550151",
        "202555015X",
    ] {
        let (sites, reading) =
            read(format!("esrd;lat;lon;range\n{esrds};38.5;-77.25;1800")).unwrap();
        for esrd in ["2025550150", "2025550151"] {
            assert!(sites.sector(&Key::new(KeyType::Na, esrd)).is_some(), "{esrds}");
        }
        assert_eq!(reading.warnings, [""; 0]);
    }
}

#[test]
fn an_esrd_that_is_no_number_is_named_and_does_not_cost_the_row_its_cell() {
    let table =
        |esrd| format!("mcc,mnc,cell,lat,lon,range,esrd\n1,1,4711,38.5,-77.25,1800,{esrd}\n");
    for esrd in ["TBD", "2025550150-59", "2025550150/51", "2.02556E+09", "2025550000-2025559999"] {
        let (coverage, warnings) = coverage_in(&table(esrd));
        assert!(coverage.is_some() && warnings.contains("line 2: esrd"), "{esrd}: {warnings}");
    }
    for esrd in ["MUC-7", "LOCAL:MUC-7"] {
        assert!(load(table(esrd)).sector(&Key::new(KeyType::Local, "MUC-7")).is_some());
    }
    assert_eq!(coverage_in(&table("LOCAL:MUC-7")).1, "");
}
