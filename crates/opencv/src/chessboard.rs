//! Calibrates a camera from views of a chessboard, by the method of Zhang (2000).

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use divemap_core::statistics::{median, order_statistic};
use image::GrayImage;
use nalgebra::{Point3, Vector2, Vector3};
use opencv::core::{Mat, Point2f, Point3f, Size, TermCriteria, TermCriteria_COUNT, TermCriteria_EPS, Vector};
use opencv::prelude::*;
use opencv::{calib3d, imgproc};

use crate::bridge::{cause, initialise, matrix};

/// Corners are sought on a copy no larger than this, then refined on the picture.
const SEARCH_SIDE_PX: i32 = 1600;
/// The half-width of the sub-pixel window, as a fraction of the corners' spacing: it must not take in the next corner.
const WINDOW_FRACTION: f64 = 0.35;
const MIN_VIEWS: usize = 4;
/// With fewer views, a third radial term follows the noise.
const MIN_VIEWS_FOR_K3: usize = 12;
/// A view is an outlier if its reprojection error is over this many medians, and over this many pixels. Empirical.
const OUTLIER_FACTOR: f64 = 3.0;
const MIN_OUTLIER_PX: f64 = 0.5;
/// A board is tilted if its farthest corner is this much deeper than its nearest. Empirical.
const MIN_DEPTH_RATIO: f64 = 1.05;
/// OpenCV's fisheye solver needs a start near the answer.
const INITIAL_FIELDS_OF_VIEW_RAD: [f64; 3] = [3.0, 2.0, 1.2];
const MAX_ITERATIONS: i32 = 100;
const TOLERANCE: f64 = 1e-12;

/// A board, by its inner corners along each side.
#[derive(Clone, Copy, Debug)]
pub struct Chessboard {
    corners: Size,
}

/// The corners of the board in one picture.
#[derive(Clone, Debug)]
pub struct View {
    corners: Vec<Point2f>,
}

/// A calibration and how well it holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Calibrated {
    /// The camera.
    pub camera: Camera,
    /// The RMS reprojection error over the views that were kept.
    pub rms_px: f64,
    /// The indices of the views that were left out as outliers.
    pub rejected: Vec<usize>,
    /// How far toward the picture's corners the board reached, from 0 at the centre to 1.
    pub reach: f64,
}

impl Chessboard {
    /// A board with this many inner corners along its two sides.
    pub fn new([columns, rows]: [u32; 2]) -> Self {
        Self { corners: Size::new(columns as i32, rows as i32) }
    }

    /// The board's corners, if the picture shows all of them.
    pub fn find(&self, picture: &GrayImage) -> Result<Option<View>, String> {
        initialise();
        self.try_find(picture).map_err(cause)
    }

    fn try_find(&self, picture: &GrayImage) -> opencv::Result<Option<View>> {
        let (full, mut small) = (matrix(picture)?, Mat::default());
        let bin = f64::from((full.cols().max(full.rows()) - 1) / SEARCH_SIDE_PX + 1);
        imgproc::resize(&full, &mut small, Size::default(), 1.0 / bin, 1.0 / bin, imgproc::INTER_AREA)?;
        let mut found = Vector::<Point2f>::new();
        // The sector-based detector copes with the blur and noise of turbid water; the classic one with a strongly
        // bent board. Equalising helps a dark picture, but spoils one with a plain background.
        let mut by_sectors = |flags| calib3d::find_chessboard_corners_sb(&small, self.corners, &mut found, flags);
        let classic = calib3d::CALIB_CB_ADAPTIVE_THRESH | calib3d::CALIB_CB_FAST_CHECK;
        if !by_sectors(0)?
            && !by_sectors(calib3d::CALIB_CB_NORMALIZE_IMAGE)?
            && !calib3d::find_chessboard_corners(&small, self.corners, &mut found, classic)?
        {
            return Ok(None);
        }
        let enlarge = |at: f32| (at + 0.5) * bin as f32 - 0.5;
        let corners: Vec<_> = found.iter().map(|corner| Point2f::new(enlarge(corner.x), enlarge(corner.y))).collect();
        let gaps = [1, self.corners.width as usize]
            .map(|step| corners.iter().zip(&corners[step..]).map(|(a, b)| (*a - *b).norm()));
        let half =
            (WINDOW_FRACTION * gaps.into_iter().flatten().fold(f64::MAX, f64::min)).clamp(2.0, 12.0 * bin) as i32;
        let mut corners = Vector::<Point2f>::from_iter(corners);
        imgproc::corner_sub_pix(&full, &mut corners, Size::new(half, half), Size::new(-1, -1), until(40, 1e-3)?)?;
        Ok(Some(View { corners: corners.to_vec() }))
    }

    /// The camera that explains the views, found in pictures of this size.
    pub fn calibrate(&self, views: &[View], size_px: [u32; 2], fisheye: bool) -> Result<Calibrated, String> {
        let count = views.len();
        if count < MIN_VIEWS {
            return Err(format!("the whole board shows in {count} pictures, and at least {MIN_VIEWS} are needed"));
        }
        let fit =
            |views: &[&View]| if fisheye { self.fit_fisheye(views, size_px) } else { self.fit_brown(views, size_px) };
        let all: Vec<_> = views.iter().collect();
        let first = fit(&all).map_err(cause)?;
        let median_px = median(first.errors_px.iter().copied()).unwrap_or_default();
        let keeps_enough_px = order_statistic(&mut first.errors_px.clone(), MIN_VIEWS - 1).unwrap_or_default();
        let limit_px = (OUTLIER_FACTOR * median_px).max(MIN_OUTLIER_PX).max(keeps_enough_px);
        let (kept, rejected): (Vec<_>, Vec<_>) = (0..count).partition(|&index| first.errors_px[index] <= limit_px);
        let kept: Vec<_> = kept.into_iter().map(|index| &views[index]).collect();
        let last = if rejected.is_empty() { first } else { fit(&kept).map_err(cause)? };
        // Seen square on, a small board near by cannot be told from a large one far off.
        if last.depth_ratios.iter().filter(|&&ratio| ratio > MIN_DEPTH_RATIO).count() < 2 {
            return Err("the board is never tilted, so the focal length cannot be found; tilt it by 20° to 45°".into());
        }
        let half = Vector2::from(size_px).cast::<f64>() / 2.0;
        let radius = |corner: &Point2f| (Vector2::new(corner.x, corner.y).cast() - half).norm() / half.norm();
        let reach = kept.iter().flat_map(|view| &view.corners).map(radius).fold(0.0, f64::max);
        Ok(Calibrated { camera: last.camera, rms_px: last.rms_px(), rejected, reach })
    }

    /// The Brown-Conrady model.
    fn fit_brown(&self, views: &[&View], size_px: [u32; 2]) -> opencv::Result<Solution> {
        let flags = if views.len() < MIN_VIEWS_FOR_K3 { calib3d::CALIB_FIX_K3 } else { 0 };
        let (board, observed) = self.correspondences(views);
        let (size, stop) = (size(size_px), until(MAX_ITERATIONS, TOLERANCE)?);
        let mut unknowns = Unknowns::default();
        let Unknowns { matrix, distortion, rotations, translations } = &mut unknowns;
        calib3d::calibrate_camera(&board, &observed, size, matrix, distortion, rotations, translations, flags, stop)?;
        let terms = unknowns.distortion.data_typed::<f64>()?;
        let lens = Lens::Brown(std::array::from_fn(|index| terms.get(index).copied().unwrap_or(0.0)));
        self.solution(views, size_px, &unknowns, lens)
    }

    /// The equidistant model of Kannala and Brandt (2006): the best of several starts.
    fn fit_fisheye(&self, views: &[&View], size_px: [u32; 2]) -> opencv::Result<Solution> {
        let [width, height] = size_px.map(f64::from);
        let higher_terms = calib3d::Fisheye_CALIB_FIX_K3 | calib3d::Fisheye_CALIB_FIX_K4;
        let flags = calib3d::Fisheye_CALIB_USE_INTRINSIC_GUESS
            | calib3d::Fisheye_CALIB_RECOMPUTE_EXTRINSIC
            | calib3d::Fisheye_CALIB_FIX_SKEW
            | if views.len() < MIN_VIEWS_FOR_K3 { higher_terms } else { 0 };
        let (board, observed) = self.correspondences(views);
        let (size, stop) = (size(size_px), until(MAX_ITERATIONS, TOLERANCE)?);
        let [first, others @ ..] = INITIAL_FIELDS_OF_VIEW_RAD.map(|field_rad| {
            let focal = width.max(height) / field_rad;
            let matrix = Mat::from_slice_2d(&[[focal, 0.0, width / 2.0], [0.0, focal, height / 2.0], [0.0, 0.0, 1.0]])?;
            let mut unknowns =
                Unknowns { matrix, distortion: Mat::from_slice_2d(&[[0.0f64]; 4])?, ..Unknowns::default() };
            let Unknowns { matrix, distortion, rotations, translations } = &mut unknowns;
            calib3d::calibrate(&board, &observed, size, matrix, distortion, rotations, translations, flags, stop)?;
            let terms = unknowns.distortion.data_typed::<f64>()?;
            self.solution(views, size_px, &unknowns, Lens::Fisheye(std::array::from_fn(|index| terms[index])))
        });
        let error = |fit: &opencv::Result<Solution>| fit.as_ref().map_or(f64::MAX, |fit| fit.rms_px().min(f64::MAX));
        others.into_iter().fold(first, |best, fit| if error(&fit) < error(&best) { fit } else { best })
    }

    /// The corners on the board, in squares: their size has no bearing on the camera.
    fn grid(&self) -> impl Iterator<Item = Point3f> {
        let columns = self.corners.width;
        (0..self.corners.area()).map(move |index| Point3f::new((index % columns) as f32, (index / columns) as f32, 0.0))
    }

    fn correspondences(&self, views: &[&View]) -> (Vector<Vector<Point3f>>, Vector<Vector<Point2f>>) {
        let board = views.iter().map(|_| self.grid().collect()).collect();
        (board, views.iter().map(|view| Vector::from_slice(&view.corners)).collect())
    }

    /// Reprojects with divemap's own camera model, which is the one that will be used.
    fn solution(&self, views: &[&View], size_px: [u32; 2], found: &Unknowns, lens: Lens) -> opencv::Result<Solution> {
        let k = found.matrix.data_typed::<f64>()?;
        let camera = Camera::new(size_px, [k[0], k[4]].into(), [k[2], k[5]].into(), lens);
        let mut solution = Solution { camera, errors_px: Vec::new(), depth_ratios: Vec::new() };
        for (index, view) in views.iter().enumerate() {
            let vector = |of: &Vector<Mat>| of.get(index)?.data_typed().map(Vector3::<f64>::from_row_slice);
            let camera_from_board = Pose::new(vector(&found.translations)?, vector(&found.rotations)?);
            let points: Vec<_> =
                self.grid().map(|on| camera_from_board * Point3::new(on.x, on.y, 0.0).cast()).collect();
            let residual_sq = |(point, corner): (&Point3<f64>, &Point2f)| {
                (camera.pixel(point.coords.xy() / point.z) - Vector2::new(corner.x, corner.y).cast()).norm_squared()
            };
            let sum_sq: f64 = points.iter().zip(&view.corners).map(residual_sq).sum();
            solution.errors_px.push((sum_sq / points.len() as f64).sqrt());
            let depths = || points.iter().map(|point| point.z);
            solution.depth_ratios.push(depths().fold(0.0, f64::max) / depths().fold(f64::MAX, f64::min));
        }
        Ok(solution)
    }
}

/// What OpenCV solves for: the intrinsics, and the board's pose in each view.
#[derive(Default)]
struct Unknowns {
    matrix: Mat,
    distortion: Mat,
    rotations: Vector<Mat>,
    translations: Vector<Mat>,
}

/// A camera, with each view's RMS reprojection error and the ratio of its farthest corner's depth to its nearest's.
struct Solution {
    camera: Camera,
    errors_px: Vec<f64>,
    depth_ratios: Vec<f64>,
}

impl Solution {
    fn rms_px(&self) -> f64 {
        (self.errors_px.iter().map(|error| error * error).sum::<f64>() / self.errors_px.len() as f64).sqrt()
    }
}

fn size([width, height]: [u32; 2]) -> Size {
    Size::new(width as i32, height as i32)
}

fn until(iterations: i32, tolerance: f64) -> opencv::Result<TermCriteria> {
    TermCriteria::new(TermCriteria_COUNT | TermCriteria_EPS, iterations, tolerance)
}
