//! A made-up country: PSAPs side by side on a grid, and cells strewn over them.

use std::{
    f64::consts::TAU,
    fs::File,
    io::{BufWriter, Result, Write},
    path::Path,
};

use crate::geo::Coord;

const CORNERS: usize = 300;
const COLUMNS: usize = 100;
/// Each PSAP's square, in degrees.
const SIDE: f64 = 0.25;
const SOUTH_WEST: (f64, f64) = (30.0, -100.0);

#[derive(Clone, Copy)]
pub struct Country {
    pub psaps: usize,
    pub cells: usize,
}

impl Country {
    /// The top-level settings that name its files.
    pub const SETTINGS: &str = "cell_sites = 'cells.csv'\nrouting.boundaries = 'psaps.geojson'";

    pub const POOL: usize = 10_000;

    /// Its PSAPs as items of an array, each with five ranges of keys and a pool.
    pub fn psap_tables(self, password: &str) -> String {
        let table = |psap: usize| {
            let range = |nth: usize| {
                format!(
                    "'{}-{}'",
                    4_000_000_000 + psap * 1000 + nth * 100,
                    4_000_000_049 + psap * 1000 + nth * 100
                )
            };
            let keys = (0..5).map(range).collect::<Vec<_>>().join(", ");
            format!(
                "{{ id = 'psap-{psap}', password = '{password}', keys = [{keys}], key_pool = [{}] }},\n",
                range(5)
            )
        };
        (0..self.psaps).map(table).collect()
    }

    /// The same for calls by SIP: each has a URI, and a pool of `POOL` keys.
    pub fn sip_psap_tables(self, password: &str) -> String {
        let table = |psap: usize| {
            let first = Self::first_pool_key(psap);
            format!(
                "{{ id = 'psap-{psap}', password = '{password}', sip_uri = 'sip:psap-{psap}@psap.example', key_pool = ['{first}-{}'] }},\n",
                first + Self::POOL - 1
            )
        };
        (0..self.psaps).map(table).collect()
    }

    pub fn first_pool_key(psap: usize) -> usize {
        5_560_000_000 + psap * Self::POOL
    }

    pub fn middle_of(psap: usize) -> Coord {
        let (lat, lon) = place(psap, (0.5, 0.5));
        Coord { lat, lon }
    }

    pub fn write_files(self, folder: &Path) -> Result<()> {
        let mut layer = BufWriter::new(File::create(folder.join("psaps.geojson"))?);
        write!(layer, r#"{{"type":"FeatureCollection","features":["#)?;
        for psap in 0..self.psaps {
            let comma = if psap == 0 { "" } else { "," };
            write!(
                layer,
                r#"{comma}{{"type":"Feature","properties":{{"Agency_ID":"psap-{psap}","DsplayName":"County {psap} 911"}},"#
            )?;
            write!(layer, r#""geometry":{{"type":"Polygon","coordinates":[["#)?;
            for corner in 0..=CORNERS {
                let (sin, cos) = ((corner % CORNERS) as f64 / CORNERS as f64 * TAU).sin_cos();
                let reach = 0.5 / sin.abs().max(cos.abs());
                let (lat, lon) = place(psap, (0.5 + reach * sin, 0.5 + reach * cos));
                write!(layer, "{}[{lon:.6},{lat:.6}]", if corner == 0 { "" } else { "," })?;
            }
            writeln!(layer, "]]}}}}")?;
        }
        writeln!(layer, "]}}")?;
        // Or the disk would still be busy with them while reports are timed.
        layer.into_inner()?.sync_all()?;

        let mut table = BufWriter::new(File::create(folder.join("cells.csv"))?);
        writeln!(table, "radio,mcc,net,area,cell,lon,lat,range,azimuth")?;
        for cell in 1..=self.cells {
            let (lat, lon) = place(
                cell % self.psaps,
                ((cell as f64 * 0.618_034).fract(), (cell as f64 * 0.754_878).fract()),
            );
            writeln!(
                table,
                "LTE,1,1,7,{},{lon:.6},{lat:.6},{},{}",
                cell * 7919 % 200_000_003,
                500 + cell % 4000,
                cell % 3 * 120
            )?;
        }
        table.into_inner()?.sync_all()
    }
}

/// The latitude and longitude that are so far up and across a PSAP's square.
fn place(psap: usize, (up, across): (f64, f64)) -> (f64, f64) {
    (
        SOUTH_WEST.0 + SIDE * ((psap / COLUMNS) as f64 + up),
        SOUTH_WEST.1 + SIDE * ((psap % COLUMNS) as f64 + across),
    )
}
