find_package(GTest REQUIRED)
find_package(hwy REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cxx)
add_executable(BrainWarpTests ${sources})
target_include_directories(BrainWarpTests PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(BrainWarpTests PRIVATE BrainWarp hwy::hwy GTest::gtest_main)
if(NOT MSVC)
  target_compile_options(BrainWarpTests PRIVATE -O0) # these compile for longer than they run
endif()
add_test(NAME BrainWarpTests COMMAND BrainWarpTests --gtest_brief=1)
