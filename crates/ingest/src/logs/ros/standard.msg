# The wire layout of the standard ROS 2 types that divemap reads.

MSG: std_msgs/Header
time stamp
string frame_id

MSG: std_msgs/Float32
float32 data

MSG: std_msgs/Float64
float64 data

MSG: geometry_msgs/Vector3
float64 x
float64 y
float64 z

MSG: geometry_msgs/Point
float64 x
float64 y
float64 z

MSG: geometry_msgs/Quaternion
float64 x
float64 y
float64 z
float64 w

MSG: geometry_msgs/PointStamped
Header header
Point point

MSG: geometry_msgs/Vector3Stamped
Header header
Vector3 vector

MSG: geometry_msgs/Pose
Point position
Quaternion orientation

MSG: geometry_msgs/PoseStamped
Header header
Pose pose

MSG: geometry_msgs/PoseWithCovariance
Pose pose
float64[36] covariance

MSG: geometry_msgs/PoseWithCovarianceStamped
Header header
PoseWithCovariance pose

MSG: geometry_msgs/Twist
Vector3 linear
Vector3 angular

MSG: geometry_msgs/TwistStamped
Header header
Twist twist

MSG: geometry_msgs/TwistWithCovariance
Twist twist
float64[36] covariance

MSG: geometry_msgs/TwistWithCovarianceStamped
Header header
TwistWithCovariance twist

MSG: nav_msgs/Odometry
Header header
string child_frame_id
geometry_msgs/PoseWithCovariance pose
geometry_msgs/TwistWithCovariance twist

MSG: sensor_msgs/Imu
Header header
geometry_msgs/Quaternion orientation
float64[9] orientation_covariance
geometry_msgs/Vector3 angular_velocity
float64[9] angular_velocity_covariance
geometry_msgs/Vector3 linear_acceleration
float64[9] linear_acceleration_covariance

MSG: sensor_msgs/NavSatStatus
int8 status
uint16 service

MSG: sensor_msgs/NavSatFix
Header header
NavSatStatus status
float64 latitude
float64 longitude
float64 altitude
float64[9] position_covariance
uint8 position_covariance_type

MSG: sensor_msgs/FluidPressure
Header header
float64 fluid_pressure
float64 variance

MSG: sensor_msgs/Range
Header header
uint8 radiation_type
float32 field_of_view
float32 min_range
float32 max_range
float32 range

MSG: sensor_msgs/LaserScan
Header header
float32 angle_min
float32 angle_max
float32 angle_increment
float32 time_increment
float32 scan_time
float32 range_min
float32 range_max
float32[] ranges
float32[] intensities

MSG: sensor_msgs/PointField
string name
uint32 offset
uint8 datatype
uint32 count

MSG: sensor_msgs/PointCloud2
Header header
uint32 height
uint32 width
PointField[] fields
bool is_bigendian
uint32 point_step
uint32 row_step
uint8[] data
bool is_dense

MSG: sensor_msgs/Image
Header header
uint32 height
uint32 width
string encoding
uint8 is_bigendian
uint32 step
uint8[] data

MSG: sensor_msgs/CompressedImage
Header header
string format
uint8[] data

MSG: sensor_msgs/RegionOfInterest
uint32 x_offset
uint32 y_offset
uint32 height
uint32 width
bool do_rectify

MSG: sensor_msgs/CameraInfo
Header header
uint32 height
uint32 width
string distortion_model
float64[] d
float64[9] k
float64[9] r
float64[12] p
uint32 binning_x
uint32 binning_y
RegionOfInterest roi

MSG: geometry_msgs/Transform
Vector3 translation
Quaternion rotation

MSG: geometry_msgs/TransformStamped
Header header
string child_frame_id
Transform transform

MSG: tf2_msgs/TFMessage
geometry_msgs/TransformStamped[] transforms
