//! Mappings that hold for a whole area, until they expire (RFC 5222, 5.2 and 5.5).

use std::collections::VecDeque;

use ::geo::{BoundingRect, Contains, Intersects, LineString, Polygon, Rect};

use super::Mapping;
use crate::{call::Time, geo::Coord};

/// Beyond either limit, the oldest give way.
const MAX_AREAS: usize = 10_000;
const MAX_CORNERS: usize = 2_000_000;

struct Area {
    service: String,
    uri: String,
    expires: Time,
    bounds: Rect,
    polygon: Polygon,
    corners: usize,
}

/// The newest first.
#[derive(Default)]
pub struct Cache(VecDeque<Area>);

impl Cache {
    pub fn find(&self, service: &str, Coord { lat, lon }: Coord, now: Time) -> Option<&str> {
        let point = ::geo::coord! { x: lon, y: lat };
        let holds = |area: &&Area| {
            area.bounds.intersects(&point)
                && now < area.expires
                && area.service == service
                && area.polygon.contains(&point)
        };
        self.0.iter().find(holds).map(|area| area.uri.as_str())
    }

    pub fn keep(
        &mut self,
        service: &str,
        Mapping { uri, expires, boundary, .. }: &Mapping,
        now: Time,
    ) {
        let Some(expires) = expires.filter(|expires| now < *expires) else { return };
        for rings in boundary {
            let mut lines = rings.iter().map(|ring| {
                ring.iter().map(|corner| (corner.lon, corner.lat)).collect::<LineString>()
            });
            let Some(outer) = lines.next() else { continue };
            let polygon = Polygon::new(outer, lines.collect());
            // One that crosses the date line would seem to cover the other side of the earth.
            let Some(bounds) = polygon.bounding_rect().filter(|bounds| bounds.width() < 180.0)
            else {
                continue;
            };
            self.0.retain(|area| {
                now < area.expires
                    && (area.bounds != bounds || area.service != service || area.polygon != polygon)
            });
            self.0.push_front(Area {
                service: service.into(),
                uri: uri.clone(),
                expires,
                bounds,
                polygon,
                corners: rings.iter().map(Vec::len).sum(),
            });
        }
        let mut corners = 0;
        let fitting = self.0.iter().take(MAX_AREAS).take_while(|area| {
            corners += area.corners;
            corners <= MAX_CORNERS
        });
        self.0.truncate(fitting.count());
    }
}
