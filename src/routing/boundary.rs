//! PSAP boundaries: GeoJSON as GIS tools export it, in a spatial index.

use std::collections::{BTreeMap, BTreeSet};

use geo::{Area, BooleanOps, BoundingRect, Intersects, LineString, Polygon};
use geojson::{GeoJson, Geometry, GeometryValue, Position};
use rstar::{
    AABB, RTree,
    primitives::{GeomWithData, Rectangle},
};

use crate::{
    geo::{Coord, Crs},
    xml,
};

/// Neighbours' edges are never digitised quite alike. Less than this many square metres is no overlap.
const SLIVER: f64 = 100.0;
const METRES_PER_DEGREE: f64 = 111_320.0;

/// One PSAP's area. x is the longitude, as in GeoJSON, where edges are straight lines on that plane.
#[derive(Clone, Debug, Default)]
pub struct Boundary(Vec<Polygon>);

impl Boundary {
    /// Points and lines, such as labels, are passed over.
    pub fn from_geojson(bytes: &[u8]) -> Result<Self, String> {
        let text = xml::decode(bytes, None).text;
        let value: serde_json::Value =
            serde_json::from_str(&text).map_err(|error| format!("not JSON: {error}"))?;
        let crs = value
            .pointer("/crs/properties/name")
            .and_then(|name| name.as_str())
            .map(crs)
            .transpose()?
            .flatten();
        let geometries =
            match serde_json::from_value(value).map_err(|error| format!("not GeoJSON: {error}"))? {
                GeoJson::Geometry(geometry) => vec![geometry],
                GeoJson::Feature(feature) => feature.geometry.into_iter().collect(),
                GeoJson::FeatureCollection(all) => {
                    all.features.into_iter().filter_map(|feature| feature.geometry).collect()
                }
            };
        let mut boundary = Self::default();
        boundary.add(&geometries, crs.as_ref())?;
        if boundary.0.is_empty() {
            Err("it holds no Polygon or MultiPolygon".into())
        } else {
            Ok(boundary)
        }
    }

    fn add(&mut self, geometries: &[Geometry], crs: Option<&Crs>) -> Result<(), String> {
        for geometry in geometries {
            let polygons = match &geometry.value {
                GeometryValue::Polygon { coordinates } => std::slice::from_ref(coordinates),
                GeometryValue::MultiPolygon { coordinates } => coordinates,
                GeometryValue::GeometryCollection { geometries } => {
                    self.add(geometries, crs)?;
                    continue;
                }
                _ => continue,
            };
            for rings in polygons {
                let mut rings = rings.iter().map(|positions| ring(positions, crs));
                if let Some(outer) = rings.next() {
                    self.0.push(Polygon::new(outer?, rings.collect::<Result<_, _>>()?));
                }
            }
        }
        Ok(())
    }

    /// Every ring, holes included, for drawing.
    pub fn rings(&self) -> impl Iterator<Item = Vec<Coord>> {
        let rings = self
            .0
            .iter()
            .flat_map(|polygon| std::iter::once(polygon.exterior()).chain(polygon.interiors()));
        rings.map(|ring| ring.coords().map(|point| Coord { lat: point.y, lon: point.x }).collect())
    }
}

/// The system that the `crs` member of 2008's GeoJSON names. `None` for longitude and latitude.
fn crs(name: &str) -> Result<Option<Crs>, String> {
    let code = name.rsplit([':', '/']).next().and_then(|code| code.parse().ok());
    match code.and_then(Crs::from_epsg) {
        _ if name.ends_with("CRS84") || code.is_some_and(Crs::is_wgs84) => Ok(None),
        Some(crs) => Ok(Some(crs)),
        None => Err(format!("its crs '{}' is unknown; export it in WGS84", xml::excerpt(name))),
    }
}

fn ring(positions: &[Position], crs: Option<&Crs>) -> Result<LineString, String> {
    let mut points: Vec<geo::Coord> = Vec::new();
    for position in positions {
        let [x, y, ..] = *position.as_slice() else {
            return Err("a position has fewer than two numbers".into());
        };
        let place = match crs {
            Some(crs) => crs.unproject(x, y),
            None => (x.abs() <= 360.0 && y.abs() <= 90.0).then_some(Coord { lat: y, lon: x }),
        };
        let place = place.ok_or_else(|| {
            format!("[{x}, {y}] is not a longitude and then a latitude; export it in WGS84")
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

/// The box round a polygon, with the number of its boundary and its place in that.
type Entry = GeomWithData<Rectangle<[f64; 2]>, (usize, usize)>;

#[derive(Clone, Debug, Default)]
pub struct Boundaries {
    all: Vec<Boundary>,
    index: RTree<Entry>,
}

impl Boundaries {
    pub fn new(all: Vec<Boundary>) -> Self {
        let entries = all.iter().enumerate().flat_map(|(owner, Boundary(polygons))| {
            polygons.iter().enumerate().filter_map(move |(part, polygon)| {
                let bounds = polygon.bounding_rect()?;
                Some(Entry::new(
                    Rectangle::from_corners(bounds.min().into(), bounds.max().into()),
                    (owner, part),
                ))
            })
        });
        Self { index: RTree::bulk_load(entries.collect()), all }
    }

    pub fn get(&self, number: usize) -> Option<&Boundary> {
        self.all.get(number)
    }

    pub fn is_empty(&self) -> bool {
        self.index.size() == 0
    }

    /// The numbers of the boundaries that hold a place, or have it on their edge.
    pub fn at(&self, Coord { lat, lon }: Coord) -> BTreeSet<usize> {
        let holding = [lon, lon - 360.0, lon + 360.0].into_iter().flat_map(|x| {
            let near = self.index.locate_in_envelope_intersecting(AABB::from_point([x, lat]));
            near.filter(move |entry| {
                self.polygon(entry)
                    .is_some_and(|polygon| polygon.intersects(&geo::coord! { x: x, y: lat }))
            })
        });
        holding.map(|entry| entry.data.0).collect()
    }

    /// Each pair of boundaries that share ground, with its size in square metres.
    pub fn overlaps(&self) -> Vec<((usize, usize), f64)> {
        let mut shared = BTreeMap::new();
        for (a, b) in self
            .index
            .intersection_candidates_with_other_tree(&self.index)
            .filter(|(a, b)| a.data.0 < b.data.0)
        {
            if let Some((first, second)) = self.polygon(a).zip(self.polygon(b)) {
                let scale = METRES_PER_DEGREE.powi(2) * a.geom().lower()[1].to_radians().cos();
                *shared.entry((a.data.0, b.data.0)).or_default() +=
                    first.intersection(second).unsigned_area() * scale;
            }
        }
        shared.into_iter().filter(|(_, area)| *area >= SLIVER).collect()
    }

    fn polygon(&self, Entry { data: (owner, part), .. }: &Entry) -> Option<&Polygon> {
        self.all.get(*owner)?.0.get(*part)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(west: f64, south: f64, side: f64) -> String {
        let (east, north) = (west + side, south + side);
        format!(
            "[[{west},{south},0],[{west},{north},0],[{east},{north},0],[{east},{south},0],[{west},{south},0]]"
        )
    }

    fn polygon(rings: &str) -> String {
        format!(r#"{{"type":"Polygon","coordinates":[{rings}]}}"#)
    }

    fn index(texts: &[String]) -> Boundaries {
        Boundaries::new(
            texts.iter().map(|text| Boundary::from_geojson(text.as_bytes()).unwrap()).collect(),
        )
    }

    #[test]
    fn an_enclave_belongs_to_the_boundary_that_fills_the_hole() {
        let county = format!(
            "\u{feff}{{\"type\":\"FeatureCollection\",\"crs\":{{\"properties\":{{\"name\":\"urn:ogc:def:crs:OGC:1.3:CRS84\"}}}},\"features\":[
                {{\"type\":\"Feature\",\"properties\":null,\"geometry\":null}},
                {{\"type\":\"Feature\",\"geometry\":{{\"type\":\"MultiPolygon\",\"coordinates\":[[{},{}],[{}]]}}}}]}}",
            square(-105.0, 39.0, 3.0), square(-104.0, 40.0, 1.0), square(-90.0, 39.0, 1.0)
        );
        let all = index(&[county, polygon(&square(-104.0, 40.0, 1.0))]);
        let at = |(lat, lon)| all.at(Coord { lat, lon }).pop_first();
        assert_eq!(
            [(39.5, -104.5), (40.5, -103.5), (39.5, -89.5), (39.0, -104.0), (39.5, -95.0)].map(at),
            [Some(0), Some(1), Some(0), Some(0), None]
        );
        assert_eq!(all.overlaps(), []);
    }

    #[test]
    fn the_date_line_and_a_national_grid_are_no_obstacle() {
        let uncut = polygon("[[179,-17],[-179,-17],[-179,-16],[179,-16],[179,-17]]");
        let grid = polygon(&square(520_000.0, 170_000.0, 20_000.0)).replacen(
            '{',
            r#"{"crs":{"properties":{"name":"urn:ogc:def:crs:EPSG::27700"}},"#,
            1,
        );
        let all = index(&[uncut, grid]);
        let at = |(lat, lon)| all.at(Coord { lat, lon }).pop_first();
        assert_eq!(
            [(-16.5, 179.5), (-16.5, -179.5), (-16.5, 0.0), (51.5, -0.12)].map(at),
            [Some(0), Some(0), None, Some(1)]
        );
    }

    #[test]
    fn shared_ground_is_measured_and_a_bad_file_says_what_is_wrong() {
        let [((0, 1), area)] =
            index(&[polygon(&square(0.0, 0.0, 0.02)), polygon(&square(0.01, 0.01, 0.02))])
                .overlaps()[..]
        else {
            panic!()
        };
        assert!((area / 1e6 - 1.24).abs() < 0.01, "{area}");
        for (text, cause) in [
            (polygon(&square(39.0, -105.0, 1.0)), "not a longitude and then a latitude"),
            (polygon("[[0,0],[1,1]]"), "fewer than three"),
            (r#"{"type":"Point","coordinates":[0,0]}"#.into(), "no Polygon"),
            ("{".into(), "not JSON"),
        ] {
            assert!(Boundary::from_geojson(text.as_bytes()).unwrap_err().contains(cause), "{text}");
        }
    }
}
