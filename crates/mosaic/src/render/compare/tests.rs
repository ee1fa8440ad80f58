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

#[test]
fn positions_give_a_guess_only_if_both_mosaics_have_a_crs() {
    let crs = divemap_core::geodesy::Crs::from_epsg(32630).unwrap();
    let before = guess::GeoTransform { top_left: Vector2::new(1000.0, 2000.0), pixel: 0.25, crs: Some(&crs) };
    let after = guess::GeoTransform { top_left: Vector2::new(999.0, 2002.0), pixel: 0.5, ..before };
    let found = guess::Guess::from_positions([before, after], [64, 32], 3.0).unwrap();
    assert_eq!(found.after_from_before, Matrix3::new(0.5, 0.0, 2.0, 0.0, 0.5, 4.0, 0.0, 0.0, 1.0));
    assert_eq!(found.search_px, 12.0);
    assert!(
        guess::Guess::from_positions([before, guess::GeoTransform { crs: None, ..after }], [64, 32], 3.0).is_none()
    );
}
