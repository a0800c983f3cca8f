# <double, 2> and <double, 3>
macro(brainwarp_wrap_for_dimensions name)
  itk_wrap_class("itk::${name}" POINTER)
  foreach(d 2 3)
    itk_wrap_template("${ITKM_D}${d}" "${ITKT_D}, ${d}")
  endforeach()
  itk_end_wrap_class()
endmacro()

# Two images of one real type, in 2-D and 3-D.
macro(brainwarp_wrap_for_images name)
  itk_wrap_class("itk::${name}" POINTER)
  itk_wrap_image_filter("${WRAP_ITK_REAL}" 2 "2;3")
  itk_end_wrap_class()
endmacro()

# Each further argument is "<input pixel>,<output pixel>", in 2-D and 3-D. VD is a vector as long as the dimension.
macro(brainwarp_wrap_for_filter name)
  itk_wrap_class("itk::${name}" POINTER)
  foreach(d 2 3)
    foreach(pair ${ARGN})
      string(REPLACE "VD" "VD${d}" pair "${pair}")
      string(REGEX MATCH "(.*),(.*)" pair "${pair}")
      set(from I${CMAKE_MATCH_1}${d})
      set(to I${CMAKE_MATCH_2}${d})
      itk_wrap_template("${ITKM_${from}}${ITKM_${to}}" "${ITKT_${from}}, ${ITKT_${to}}")
    endforeach()
  endforeach()
  itk_end_wrap_class()
endmacro()

itk_wrap_module(BrainWarp)
set(WRAPPER_SUBMODULE_ORDER # base classes first
    itkBasisTransform itkCompactRBFTransform itkSeriesTransform itkDeformationRegularizer itkForceFieldMetric
    itkWholeImageFilter itkSymmetricRegistrationStage)
itk_auto_load_submodules()
itk_end_wrap_module()
