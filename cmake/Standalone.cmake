# The build against an installed ITK, which lacks ITK's module macros.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

option(BrainWarp_BUILD_PYTHON "Build the pybind11 module of the Python package" OFF)
option(BrainWarp_BUILD_TESTS "Build the C++ tests" OFF)
option(BrainWarp_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(BrainWarp_ITK_COMPONENTS
    ITKCommon ITKDisplacementField ITKMetricsv4 ITKOptimizersv4 ITKRegistrationCommon ITKRegistrationMethodsv4
    ITKSpatialObjects ITKTransform ITKTransformFactory)
find_package(ITK 5.2 QUIET COMPONENTS ${BrainWarp_ITK_COMPONENTS})
if(NOT ITK_FOUND)
  message(FATAL_ERROR "ITK 5.2 or newer was not found. Set ITK_DIR, or on Debian and Ubuntu run:\n"
                      "  sudo apt-get install libinsighttoolkit5-dev libhwy-dev")
endif()

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
find_program(CCACHE_PROGRAM ccache)
if(CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE_PROGRAM})
endif()
if(NOT MSVC)
  add_compile_options(-Wall -Wextra)
endif()
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  add_link_options(LINKER:--as-needed)
endif()
if(BrainWarp_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

add_subdirectory(src)
add_library(BrainWarp::BrainWarp ALIAS BrainWarp)
target_include_directories(BrainWarp PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_include_directories(BrainWarp SYSTEM PUBLIC "$<BUILD_INTERFACE:${ITK_INCLUDE_DIRS}>")
target_link_libraries(BrainWarp PUBLIC "$<BUILD_INTERFACE:${ITK_LIBRARIES}>")

if(BrainWarp_BUILD_PYTHON)
  add_subdirectory(wrapping/pybind11)
endif()
if(BrainWarp_BUILD_TESTS)
  enable_testing()
  add_subdirectory(test/cxx)
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/BrainWarp)
configure_package_config_file(cmake/BrainWarpConfig.cmake.in BrainWarpConfig.cmake INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(BrainWarpConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS BrainWarp EXPORT BrainWarpTargets ARCHIVE COMPONENT Development
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/BrainWarp)
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/BrainWarp COMPONENT Development)
install(EXPORT BrainWarpTargets NAMESPACE BrainWarp:: DESTINATION ${package_dir} COMPONENT Development)
install(FILES ${PROJECT_BINARY_DIR}/BrainWarpConfig.cmake ${PROJECT_BINARY_DIR}/BrainWarpConfigVersion.cmake
        DESTINATION ${package_dir} COMPONENT Development)
