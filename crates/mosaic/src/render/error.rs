//! The failures of rendering.

/// Why a mosaic could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RenderError {
    /// A frame could not be read. The text names it.
    #[error("{0}")]
    Frame(String),
    /// No frame falls on the canvas.
    #[error("no frame falls on the mosaic")]
    Empty,
    /// The canvas is beyond what any machine could render.
    #[error("a mosaic of {width} x {height} pixels is too large; choose a larger pixel")]
    TooLarge {
        /// In pixels.
        width: u32,
        /// In pixels.
        height: u32,
    },
}
