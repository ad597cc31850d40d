//! PSAPs' areas, in a spatial index.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use geo::{Area as _, BooleanOps, BoundingRect, Intersects, Polygon};
use rstar::{
    AABB, RTree,
    primitives::{GeomWithData, Rectangle},
};

use crate::{call::Time, geo::Coord};

/// Neighbours' edges are never digitised quite alike. Less than this many square metres is no overlap.
const SLIVER: f64 = 100.0;
const METRES_PER_DEGREE: f64 = 111_320.0;
/// An area this many metres from every other is probably misplaced.
const REMOTE: f64 = 1_000_000.0;

/// One feature of a layer. x is the longitude, and edges are straight lines on that plane, as in GeoJSON.
#[derive(Clone, Debug, Default)]
pub struct Area {
    /// Shared, since a PSAP's areas are clones of its layer's, and a country's are large.
    pub(super) polygons: Arc<[Polygon]>,
    pub effective: Option<Time>,
    pub expire: Option<Time>,
    pub service_uri: Option<String>,
    pub name: Option<String>,
}

impl Area {
    pub fn counts_at(&self, time: Time) -> bool {
        self.effective.is_none_or(|effective| effective <= time)
            && self.expire.is_none_or(|expire| time < expire)
    }

    /// Every ring, holes included, for drawing.
    pub fn rings(&self) -> impl Iterator<Item = Vec<Coord>> {
        let rings = self
            .polygons
            .iter()
            .flat_map(|polygon| [polygon.exterior()].into_iter().chain(polygon.interiors()));
        rings.map(|ring| ring.coords().map(|point| Coord { lat: point.y, lon: point.x }).collect())
    }

    pub fn square_metres(&self) -> f64 {
        self.polygons.iter().map(|polygon| polygon.unsigned_area() * scale(polygon)).sum()
    }
}

/// The square metres in a square degree there.
fn scale(polygon: &Polygon) -> f64 {
    let latitude = polygon.bounding_rect().map_or(0.0, |bounds| bounds.center().y);
    METRES_PER_DEGREE.powi(2) * latitude.to_radians().cos()
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Part {
    owner: usize,
    area: usize,
    polygon: usize,
}

/// The box round a polygon.
type Entry = GeomWithData<Rectangle<[f64; 2]>, Part>;

/// Each owner's areas. Owners are numbers.
#[derive(Clone, Debug, Default)]
pub struct Boundaries {
    all: Vec<Vec<Area>>,
    index: RTree<Entry>,
}

impl Boundaries {
    pub fn new(all: Vec<Vec<Area>>) -> Self {
        let mut entries = Vec::new();
        for (owner, areas) in all.iter().enumerate() {
            for (area, Area { polygons, .. }) in areas.iter().enumerate() {
                entries.extend(polygons.iter().enumerate().filter_map(|(polygon, shape)| {
                    let bounds = shape.bounding_rect()?;
                    let corners = Rectangle::from_corners(bounds.min().into(), bounds.max().into());
                    Some(Entry::new(corners, Part { owner, area, polygon }))
                }));
            }
        }
        Self { index: RTree::bulk_load(entries), all }
    }

    pub fn of(&self, owner: usize) -> &[Area] {
        self.all.get(owner).map_or(&[], Vec::as_slice)
    }

    pub fn is_empty(&self) -> bool {
        self.index.size() == 0
    }

    /// The owners of the areas that hold a place at that time, or have it on their edge.
    pub fn at(&self, Coord { lat, lon }: Coord, time: Time) -> BTreeSet<usize> {
        let holding = [lon, lon - 360.0, lon + 360.0].into_iter().flat_map(|x| {
            let near = self.index.locate_in_envelope_intersecting(AABB::from_point([x, lat]));
            near.filter(move |entry| {
                self.polygon(entry, time)
                    .is_some_and(|polygon| polygon.intersects(&geo::coord! { x: x, y: lat }))
            })
        });
        holding.map(|entry| entry.data.owner).collect()
    }

    /// Each pair of owners that share ground, with its size in square metres.
    pub fn overlaps(&self, time: Time) -> Vec<((usize, usize), f64)> {
        let mut shared = BTreeMap::new();
        let pairs = self.index.intersection_candidates_with_other_tree(&self.index);
        for (a, b) in pairs.filter(|(a, b)| a.data.owner < b.data.owner) {
            if let Some((first, second)) = self.polygon(a, time).zip(self.polygon(b, time)) {
                *shared.entry((a.data.owner, b.data.owner)).or_default() +=
                    first.intersection(second).unsigned_area() * scale(first);
            }
        }
        shared.into_iter().filter(|(_, area)| *area >= SLIVER).collect()
    }

    /// The owners of an area that lies far from all others, each with where. It takes three to tell.
    pub fn strays(&self) -> BTreeMap<usize, Coord> {
        let middle = |entry: &Entry| {
            let ([west, south], [east, north]) = (entry.geom().lower(), entry.geom().upper());
            [(west + east) / 2.0, (south + north) / 2.0]
        };
        let coord = |[lon, lat]: [f64; 2]| Coord { lat, lon };
        let is_stray = |entry: &&Entry| {
            let (ours, here) = (entry.data, middle(entry));
            let mut others = self.index.nearest_neighbor_iter(here);
            let nearest =
                others.find(|other| (other.data.owner, other.data.area) != (ours.owner, ours.area));
            nearest.is_some_and(|other| {
                coord(other.geom().nearest_point(&here)).distance(coord(here)) > REMOTE
            })
        };
        let has_three = self.all.iter().flatten().nth(2).is_some();
        let firsts = self.index.iter().filter(|entry| has_three && entry.data.polygon == 0);
        firsts.filter(is_stray).map(|entry| (entry.data.owner, coord(middle(entry)))).collect()
    }

    fn polygon(&self, Entry { data: part, .. }: &Entry, time: Time) -> Option<&Polygon> {
        self.of(part.owner)
            .get(part.area)
            .filter(|area| area.counts_at(time))?
            .polygons
            .get(part.polygon)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::routing::Layer;

    const NOW: Time = Time::from_timestamp(1_800_000_000, 0).unwrap();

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
            texts
                .iter()
                .map(|text| {
                    Layer::from_json(text)
                        .unwrap()
                        .features
                        .into_iter()
                        .map(|feature| feature.area)
                        .collect()
                })
                .collect(),
        )
    }

    #[test]
    fn an_enclave_belongs_to_the_boundary_that_fills_the_hole() {
        let county = format!(
            "{{\"type\":\"FeatureCollection\",\"crs\":{{\"properties\":{{\"name\":\"urn:ogc:def:crs:OGC:1.3:CRS84\"}}}},\"features\":[
                {{\"type\":\"Feature\",\"properties\":null,\"geometry\":null}},
                {{\"type\":\"Feature\",\"geometry\":{{\"type\":\"MultiPolygon\",\"coordinates\":[[{},{}],[{}]]}}}}]}}",
            square(-105.0, 39.0, 3.0), square(-104.0, 40.0, 1.0), square(-90.0, 39.0, 1.0)
        );
        let all = index(&[county, polygon(&square(-104.0, 40.0, 1.0))]);
        let at = |(lat, lon)| all.at(Coord { lat, lon }, NOW).pop_first();
        assert_eq!(
            [(39.5, -104.5), (40.5, -103.5), (39.5, -89.5), (39.0, -104.0), (39.5, -95.0)].map(at),
            [Some(0), Some(1), Some(0), Some(0), None]
        );
        assert_eq!(all.overlaps(NOW), []);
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
        let at = |(lat, lon)| all.at(Coord { lat, lon }, NOW).pop_first();
        assert_eq!(
            [(-16.5, 179.5), (-16.5, -179.5), (-16.5, 0.0), (51.5, -0.12)].map(at),
            [Some(0), Some(0), None, Some(1)]
        );
    }

    #[test]
    fn shared_ground_is_measured_and_a_bad_file_says_what_is_wrong() {
        let [((0, 1), area)] =
            index(&[polygon(&square(0.0, 0.0, 0.02)), polygon(&square(0.01, 0.01, 0.02))])
                .overlaps(NOW)[..]
        else {
            panic!()
        };
        assert!((area / 1e6 - 1.24).abs() < 0.01, "{area}");
        for (text, cause) in [
            (polygon(&square(39.0, -105.0, 1.0)), "not a longitude and then a latitude"),
            (polygon("[[0,0],[1,1]]"), "fewer than three"),
            (r#"{"type":"Point","coordinates":[0,0]}"#.into(), "no usable polygon"),
            ("{".into(), "cut short"),
            ("<kml/>".into(), "not JSON"),
        ] {
            assert!(Layer::from_json(&text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn every_way_of_exporting_a_layer_gives_the_same_area() {
        let (ring, mercator) =
            (square(-105.0, 39.0, 1.0), square(-11_688_547.0, 4_721_672.0, 120_000.0));
        let named = |name: &str, rings: &str| {
            polygon(rings).replacen(
                '{',
                &format!(r#"{{"crs":{{"properties":{{"name":"{name}"}}}},"#),
                1,
            )
        };
        for text in [
            polygon(&ring.replace(",0]", ",0,null]")),
            polygon(&format!("[],{},{ring}", square(-90.0, 39.0, 2.0))),
            polygon(&format!("{},{ring}", square(-104.9, 39.1, 0.1))),
            format!(r#"{{"type":"Feature","geometry":{}}}"#, named("ESRI:102100", &mercator)),
            named("EPSG:2232", &ring),
            format!("\u{1e}{}\n{}\n", polygon("[[0,0],[1,1]]"), polygon(&ring)),
            format!(
                r#"{{"spatialReference":{{"wkid":102100}},"features":[{{"geometry":{{"rings":[{mercator}]}}}}]}}"#
            ),
        ] {
            let all = index(std::slice::from_ref(&text));
            let holds = |lon| !all.at(Coord { lat: 39.5, lon }, NOW).is_empty();
            assert!(holds(-104.5) && !holds(-103.5), "{text}");
        }
    }

    #[test]
    fn a_damaged_line_costs_only_its_feature_unless_the_file_is_cut_or_a_collection() {
        let good = polygon(&square(-105.0, 39.0, 1.0));
        let (half, on_mars) = (&good[..40], good.replacen('{', r#"{"crs":"Mars","#, 1));
        for junk in [half, "connection reset", "42", &format!("{good},"), &on_mars] {
            for (place, end) in [(0, "\n"), (1, "\r\n"), (2, "\n\u{1e}")] {
                let mut lines = vec![good.as_str(); 3];
                lines.insert(place, junk);
                let layer = Layer::from_json(&lines.join(end)).unwrap();
                let named = format!("1 feature skipped: feature {}: ", place + 1);
                assert_eq!(layer.features.len(), 3, "{junk}");
                assert!(layer.warnings.concat().starts_with(&named), "{:?}", layer.warnings);
            }
        }
        for (text, cause) in [
            (format!("{good}\n{good}\n{half}\n"), "cut short"),
            (format!("[{good},{good},{on_mars},{good}]"), "Mars"),
            (format!("{good}\n{good}\n[{good},{on_mars},{good}]"), "Mars"),
            (format!("[{good},{good}]\n[{half}x,{good}]"), "not JSON"),
            (format!("{{\"features\":[\n{good},\n{half}x,\n{good}\n]}}\n"), "not JSON"),
        ] {
            assert!(Layer::from_json(&text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn an_area_counts_only_between_its_dates() {
        for (from, to) in [
            (r#""2027-01-01""#, r#""2027/02/01 00:00:00+00""#),
            ("20270101000000", r#""202702010000""#),
            ("1798761600000", r#""2027-01-31T19:00:00-05:00""#),
        ] {
            let all = index(&[format!(
                r#"{{"type":"Feature","properties":{{"EFFECTIVE":{from},"expire":{to}}},"geometry":{}}}"#,
                polygon(&square(0.0, 0.0, 1.0))
            )]);
            let owners = |days| {
                all.at(Coord { lat: 0.5, lon: 0.5 }, NOW + chrono::TimeDelta::days(days)).len()
            };
            assert_eq!([-15, 0, 17].map(owners), [0, 1, 0], "{from}");
        }
    }

    #[test]
    fn an_area_far_from_all_others_is_found() {
        let all = index(
            &[(10.0, 50.0), (11.0, 50.0), (50.0, 10.0)].map(|(x, y)| polygon(&square(x, y, 1.0))),
        );
        assert_eq!(all.strays().into_keys().collect::<Vec<_>>(), [2]);
    }

    #[test]
    fn a_null_date_is_none_and_a_feature_that_could_never_count_is_named() {
        let feature = |effective: &str, expire: &str| {
            let geometry = polygon(&square(-77.0, 38.0, 1.0));
            format!(
                r#"{{"type":"Feature","properties":{{"Effective":"{effective}","Expire":"{expire}"}},"geometry":{geometry}}}"#
            )
        };
        let features =
            [("NULL", "<Null>"), ("", "2099-01-01T00:00Z"), ("2099-01-01", "2026-01-01")];
        let layer =
            Layer::from_json(&features.map(|(from, to)| feature(from, to)).join("\n")).unwrap();
        let expiries: Vec<_> = layer.features.iter().map(|feature| feature.area.expire).collect();
        assert_eq!(expiries, [None, "2099-01-01T00:00:00Z".parse().ok()]);
        assert!(layer.warnings.concat().contains("feature 3: its Effective is after"), "{layer:?}");
    }
}
