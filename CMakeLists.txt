cmake_minimum_required(VERSION 3.20)
project(mcs_relpose_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

# Ubuntu 22.04's cython3 is 0.29, which would stop at a syntax error far down the build's log.
execute_process(COMMAND ${Python3_EXECUTABLE} -c "import Cython; print(Cython.__version__)"
  OUTPUT_VARIABLE cython_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if("${cython_version}" VERSION_LESS 3.0.1)
  message(FATAL_ERROR " Cython 3.0.1 or later is needed, but ${Python3_EXECUTABLE} has '${cython_version}': "
    "run ${Python3_EXECUTABLE} -m pip install 'Cython>=3.1'")
endif()

rosidl_generate_interfaces(${PROJECT_NAME} msg/RelativePose.msg srv/MapFile.srv
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
# This target exports NumPy's include folder, which CMake refuses when the environment lies inside the checkout.
set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES)

# setup.py holds the list of extensions and their flags, and rebuilds only what changed.
set(extensions ${CMAKE_CURRENT_BINARY_DIR}/extensions)
add_custom_target(extensions ALL
  COMMAND ${CMAKE_COMMAND} -E make_directory ${extensions}/lib/${PROJECT_NAME}
  COMMAND Python3::Interpreter setup.py -q build_ext --build-lib ${extensions}/lib --build-temp ${extensions}/temp
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})

# The message generator already owns the Python package of this name, so ament_python_install_package cannot be used.
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR}
  PATTERN "*.so" EXCLUDE PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY ${extensions}/lib/${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

function(install_entry_point name module destination)
  configure_file(resource/entry_point.py.in entry_points/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/entry_points/${name} DESTINATION ${destination})
endfunction()
install_entry_point(odometry ros.node lib/${PROJECT_NAME})
install_entry_point(player ros.player lib/${PROJECT_NAME})
install_entry_point(mcs-relpose cli bin)

# The ROS wheels on PyPI have no tf2_msgs. Build its one message there, so that /tf works.
find_package(tf2_msgs QUIET)
if(NOT tf2_msgs_FOUND)
  include(ExternalProject)
  set(tf2_prefix ${CMAKE_CURRENT_BINARY_DIR}/tf2_msgs)
  ExternalProject_Add(tf2_msgs_stand_in
    SOURCE_DIR ${CMAKE_CURRENT_SOURCE_DIR}/resource/tf2_msgs
    CMAKE_ARGS --no-warn-unused-cli -Wno-dev -DBUILD_TESTING=OFF -DCMAKE_INSTALL_PREFIX=${tf2_prefix}
      -DPython3_EXECUTABLE=${Python3_EXECUTABLE})
  install(DIRECTORY ${tf2_prefix}/lib/ DESTINATION lib)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
