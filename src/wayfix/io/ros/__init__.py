"""ROS messages and transforms, for bags, the recorder and the bridge. None of it needs ROS."""
