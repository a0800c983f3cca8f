find_package(hwy 1.0 QUIET)
if(NOT hwy_FOUND)
  message(FATAL_ERROR "Highway was not found. Set hwy_DIR, or on Debian and Ubuntu run:\n"
                      "  sudo apt-get install libhwy-dev")
endif()

file(GLOB sources CONFIGURE_DEPENDS core/*.cxx transforms/*.cxx metrics/*.cxx regularizers/*.cxx optimizers/*.cxx
     filters/*.cxx)
file(GLOB kernels CONFIGURE_DEPENDS kernels/*.cxx)
if(COMMAND itk_module_add_library)
  itk_module_add_library(BrainWarp ${sources} ${kernels})
else()
  add_library(BrainWarp STATIC ${sources} ${kernels})
endif()

set_target_properties(BrainWarp PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_features(BrainWarp PUBLIC cxx_std_17)
target_include_directories(BrainWarp PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(BrainWarp LINK_PRIVATE hwy::hwy)

# The kernels keep vectors in arrays, which sizeless ones (SVE, RVV) cannot be; NEON serves on those machines.
set_source_files_properties(
  ${kernels} PROPERTIES COMPILE_DEFINITIONS
                        "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")

# Highway's NEON target includes AES, and GCC does not hand that on to implicit constructors. No kernel uses AES itself.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS -march=armv8-a+crypto)
endif()
