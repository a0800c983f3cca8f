cmake_minimum_required(VERSION 3.18...3.31)
project(BrainWarp VERSION 0.1.0 LANGUAGES C CXX)

set(BrainWarp_LIBRARIES BrainWarp)

if(ITK_SOURCE_DIR) # a remote module, inside ITK's own build
  itk_module_impl()
  return()
endif()

option(BrainWarp_AS_ITK_MODULE "Build as an external module of an ITK build tree, with its Python wrapping" OFF)
if(BrainWarp_AS_ITK_MODULE)
  find_package(ITK 5.2 REQUIRED)
  list(APPEND CMAKE_MODULE_PATH ${ITK_CMAKE_DIR})
  include(ITKModuleExternal)
else()
  include(cmake/Standalone.cmake)
endif()
