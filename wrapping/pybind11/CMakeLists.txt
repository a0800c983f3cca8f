find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

find_package(ITK REQUIRED COMPONENTS ITKIOTransformHDF5 ITKIOTransformInsightLegacy ITKIOTransformMatlab)

file(GLOB sources CONFIGURE_DEPENDS *.cxx)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_link_libraries(_core PRIVATE BrainWarp ${ITK_LIBRARIES})
target_include_directories(_core SYSTEM PRIVATE ${ITK_INCLUDE_DIRS})
if(NOT MSVC)
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
install(TARGETS _core LIBRARY DESTINATION brainwarp COMPONENT Python)
