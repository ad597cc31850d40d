//! The size of a circle, ellipse or arc. A damaged one keeps every size that it states.

use super::{Warnings, value::required};
use crate::{
    geo::{CELL_REACH, Coord, MAX_RADIUS, Shape, ShapeKind},
    xml::{Element, HALF_THE_EARTH, decimal, degrees_in, excerpt, length, metres_in},
};

/// A shape whose centre has been read.
pub struct Round<'a> {
    pub element: &'a Element,
    pub centre: Coord,
    /// The metres in a length that names no unit.
    pub unit: f64,
    /// Each way in which the result is not the shape that was meant.
    pub damage: Vec<String>,
}

impl Round<'_> {
    /// The lengths that it has decide what it becomes, whatever its name.
    pub fn read(&mut self, kind: ShapeKind, warnings: &mut Warnings) -> Shape {
        let [radius, major, minor, inner, outer] =
            ["radius", "semiMajor", "semiMinor", "inRadius", "outRadius"]
                .map(|name| self.length(name));
        let centre = self.centre;
        let largest = [radius, major, minor, outer].into_iter().flatten().reduce(f64::max);
        match (kind, radius, major.zip(minor)) {
            (ShapeKind::Circle, Some(radius), _) if Some(radius) == largest => {
                Shape::Circle { centre, radius }
            }
            (ShapeKind::Ellipse, _, Some((major, minor))) => self.ellipse(major, minor, warnings),
            (ShapeKind::Arc, ..) => self.arc(inner, outer.or(largest)),
            _ if inner.is_some() => {
                self.damage.push(format!("<{}> is read as an arc", self.element.name));
                self.arc(inner, largest)
            }
            _ => {
                let name = &self.element.name;
                let Some(radius) = largest else {
                    if kind != ShapeKind::Point && self.damage.is_empty() {
                        self.damage
                            .push(format!("<{name}> has no size; the centre is kept as a point"));
                    }
                    return Shape::Point { centre };
                };
                self.damage.push(format!(
                    "<{name}> is read as a circle of the largest size that it states"
                ));
                Shape::Circle { centre, radius }
            }
        }
    }

    fn ellipse(&mut self, major: f64, minor: f64, warnings: &mut Warnings) -> Shape {
        let (centre, semi_major, semi_minor) = (self.centre, major.max(minor), major.min(minor));
        let angle = match self.angle("angle") {
            Ok(angle) if minor > major => {
                warnings.add("semiMinor exceeds semiMajor; the axes are swapped");
                (angle + 90.0).rem_euclid(180.0)
            }
            Ok(angle) => angle.rem_euclid(360.0),
            Err(cause) => {
                self.damage.push(format!("{cause}; the ellipse is widened to a circle"));
                return Shape::Circle { centre, radius: semi_major };
            }
        };
        Shape::Ellipse { centre, semi_major, semi_minor, angle }
    }

    /// Its centre is a mast, so it never shrinks to that.
    fn arc(&mut self, inner: Option<f64>, outer: Option<f64>) -> Shape {
        let (inner, outer) = match (inner, outer.filter(|metres| *metres > 0.0)) {
            (Some(inner), Some(outer)) if inner <= outer => (inner, outer),
            (Some(inner), Some(outer)) => {
                // Either they are swapped, or outRadius is TS 23.032's width of the band.
                let cause =
                    "inRadius exceeds outRadius; the band is widened to cover either meaning";
                self.damage.push(cause.into());
                (outer, inner + outer)
            }
            (None, Some(outer)) => {
                self.damage.push("the arc has no inRadius; it is widened to its centre".into());
                (0.0, outer)
            }
            (inner, None) => {
                self.damage
                    .push("the arc has no outRadius; it is widened to a cell's reach".into());
                let inner = inner.unwrap_or(0.0);
                (inner, CELL_REACH.max(2.0 * inner))
            }
        };
        let sweep = self.angle("stopAngle").and_then(|sweep| {
            if sweep > 0.0 { Ok(sweep) } else { Err("stopAngle is not above 0".into()) }
        });
        let angles =
            self.angle("startAngle").and_then(|start| Ok((start.rem_euclid(360.0), sweep?)));
        let (start, sweep) = angles.unwrap_or_else(|cause| {
            self.damage.push(format!("{cause}; the arc is widened to a full ring"));
            (0.0, 360.0)
        });
        Shape::Arc { centre: self.centre, inner, outer: outer.min(MAX_RADIUS), start, sweep }
    }

    /// In metres. A unit may follow the number.
    fn length(&mut self, name: &str) -> Option<f64> {
        let text = self.element.child(name)?.text();
        let unit = self.element.child_text("distanceUnit");
        let metres = length(text, unit.map_or(Some(self.unit), metres_in));
        match metres.filter(|metres| (0.0..=HALF_THE_EARTH).contains(metres)) {
            Some(metres) if metres <= MAX_RADIUS => return Some(metres.abs()),
            Some(_) => {
                self.damage.push(format!("{name} is cut to {} km", MAX_RADIUS / 1000.0));
                return Some(MAX_RADIUS);
            }
            None => self.damage.push(match unit.filter(|unit| metres_in(unit).is_none()) {
                Some(unit) => {
                    format!("distanceUnit '{}' is unknown; {name} is left out", excerpt(unit))
                }
                None => format!("{name} '{}' is no length; it is left out", excerpt(text)),
            }),
        }
        None
    }

    fn angle(&self, name: &str) -> Result<f64, String> {
        let text = required(self.element, name)?.text();
        let unit = self.element.child_text("angularUnit").unwrap_or("degrees");
        let scale = degrees_in(unit)
            .ok_or_else(|| format!("angularUnit '{}' is unknown", excerpt(unit)))?;
        // In radians, a full turn is usually written a little over 2π.
        let degrees = decimal(text).map(|number| number * scale);
        let degrees =
            degrees.map(|d| if scale > 1.0 && (360.0..361.0).contains(&d) { 360.0 } else { d });
        degrees
            .filter(|degrees| degrees.abs() <= 360.0)
            .ok_or_else(|| format!("{name} '{}' is not an angle", excerpt(text)))
    }
}
