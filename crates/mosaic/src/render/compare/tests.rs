use image::RgbaImage;
use nalgebra::Rotation2;

use super::*;
use crate::render::tests::survey::{ground, noise};

const BED: Vector2<f32> = Vector2::new(150.0, 260.0);

fn picture(colour: impl Fn(Vector2<f32>) -> [f32; 3]) -> DynamicImage {
    let pixel = |x: u32, y: u32| {
        let [red, green, blue] = colour(Vector2::new(x, y).cast().add_scalar(0.5)).map(|value| (255.0 * value) as u8);
        Rgba([red, green, blue, if x + y > 60 { 255 } else { 0 }])
    };
    RgbaImage::from_fn(480, 400, pixel).into()
}

/// Where a pixel of the later picture lies in the earlier: shifted, turned, and bent by a few pixels.
fn before_from_after(place: Vector2<f32>) -> Vector2<f32> {
    Rotation2::new(0.06) * place * 1.02 + Vector2::new(-70.0 + 3.0 * (place.y / 90.0).sin(), 45.0)
}

#[test]
fn a_new_bed_is_the_only_change_under_another_light_and_place() {
    let after = picture(|place| {
        let (light, place) = (0.9 + place.x / 2000.0, before_from_after(place));
        let bed = (place - BED).norm() < 40.0;
        if bed { [0.15 + 0.08 * noise(place / 3.0); 3] } else { ground(place).map(|colour| light * colour.powf(0.85)) }
    });
    let comparison = Comparison::new(&picture(ground), &after, Matrix3::identity(), 150.0, 100).unwrap();
    for place in [[120.0, 60.0], [400.0, 100.0], [350.0, 280.0]] {
        let back = comparison.after_from_before(before_from_after(place.into()).cast().into());
        assert!((Vector2::from(back).cast() - Vector2::from(place)).norm() < 0.5, "{place:?} {back:?}");
    }
    let [bed] = comparison.changes() else { panic!("{:?}", comparison.changes()) };
    assert!((Vector2::from(bed.centre_px).cast() - BED).norm() < 2.0, "{bed:?}");
    assert!((bed.area_px as f32 / 5027.0 - 1.0).abs() < 0.3 && bed.brightness < -0.5, "{bed:?}");
}

#[test]
fn two_different_sites_are_not_registered() {
    let elsewhere = picture(|place| ground(place.add_scalar(5000.0)));
    assert!(Comparison::new(&picture(ground), &elsewhere, Matrix3::identity(), 60.0, 100).is_none());
}
