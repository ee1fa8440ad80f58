//! Video, SIFT and chessboard calibration through OpenCV.
