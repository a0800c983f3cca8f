#include "Binding.h"

#include "itkInverseFieldImageFilter.h"
#include "itkLocalStructureImageFilter.h"
#include "itkNormalizedConvolutionImageFilter.h"
#include "itkTemplateMatchingImageFilter.h"
#include "itkThresholdedDifferenceOfGaussiansImageFilter.h"
#include <itkImageMaskSpatialObject.h>
#include <pybind11/functional.h>

namespace itk::brainwarp::python
{
namespace
{
template <typename T>
Class<T, WholeImageFilter<typename T::InputImageType, typename T::OutputImageType>> Filter(py::module_ & module,
                                                                                           const std::string & name)
{
  return Concrete<T, WholeImageFilter<typename T::InputImageType, typename T::OutputImageType>>(module, name);
}

template <typename TInput, typename TOutput>
void BindBase(py::module_ & module, const std::string & codes)
{
  using T = WholeImageFilter<TInput, TOutput>;
  Class<T, Object>(module, ("WholeImageFilter" + codes).c_str())
    .def("SetInput", [](T & self, const TInput & image) { self.SetInput(&image); })
    .BRAINWARP_PROPERTY(T, NumberOfWorkUnits)
    .def("Update", &T::UpdateLargestPossibleRegion, WithoutGil())
    .def(
      "GetOutput",
      [](T & self) {
        // Finished, and apart from the filter, so that it outlives it and later runs leave it alone.
        self.UpdateLargestPossibleRegion();
        const typename TOutput::Pointer output = self.GetOutput();
        output->DisconnectPipeline();
        return output;
      },
      WithoutGil());
}

template <typename TImage>
void BindConvolution(py::module_ & module, const std::string & code)
{
  using T = NormalizedConvolutionImageFilter<TImage, TImage>;
  Filter<T>(module, "NormalizedConvolutionImageFilter" + code + code)
    .def("SetCertaintyImage",
         [](T & self, const typename T::CertaintyImageType & image) { self.SetCertaintyImage(&image); })
    .BRAINWARP_PROPERTY(T, Sigma)
    .BRAINWARP_PROPERTY(T, Truncation)
    .BRAINWARP_PROPERTY(T, Order)
    .BRAINWARP_PROPERTY(T, Damping);
}

template <typename TImage, typename TField>
void BindMatching(py::module_ & module, const std::string & codes)
{
  using T = TemplateMatchingImageFilter<TImage, TField>;
  Filter<T>(module, "TemplateMatchingImageFilter" + codes)
    .def("SetMovingImage", [](T & self, const TImage & image) { self.SetMovingImage(&image); })
    .def("SetMovingImageMask",
         [](T & self, const ImageMaskSpatialObject<T::ImageDimension> * mask) { self.SetMovingImageMask(mask); })
    .def("SetMovingTransform",
         [](T & self, const typename T::TransformType & transform) { self.SetMovingTransform(&transform); })
    .def("SetCostFunction", &T::SetCostFunction)
    .BRAINWARP_PROPERTY(T, Radius)
    .BRAINWARP_PROPERTY(T, Similarity)
    .BRAINWARP_PROPERTY(T, UseSubVoxelRefinement)
    .def("GetOverlapImage", &T::GetOverlapImage);
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Scalars = Image<float, VDimension>;
  using Vectors = Image<Vector<double, VDimension>, VDimension>;
  using Mask = Image<unsigned char, VDimension>;
  const std::string scalars = Named<VDimension>("", "IF");
  const std::string mask = Named<VDimension>("", "IUC");
  const std::string field = Named<VDimension>(Named<VDimension>("", "IVD"), "");
  BindBase<Scalars, Mask>(module, scalars + mask);
  BindBase<Scalars, Scalars>(module, scalars + scalars);
  BindBase<Scalars, Vectors>(module, scalars + field);
  BindBase<Vectors, Vectors>(module, field + field);
  BindConvolution<Scalars>(module, scalars);
  BindConvolution<Vectors>(module, field);
  BindMatching<Scalars, Vectors>(module, scalars + field);
  Filter<InverseFieldImageFilter<Vectors, Vectors>>(module, "InverseFieldImageFilter" + field + field);

  using Structure = LocalStructureImageFilter<Scalars, Scalars>;
  Filter<Structure>(module, "LocalStructureImageFilter" + scalars + scalars)
    .BRAINWARP_PROPERTY(Structure, Sigma)
    .def("GetTensorComponent", &Structure::GetTensorComponent);

  using Darker = ThresholdedDifferenceOfGaussiansImageFilter<Scalars, Mask>;
  Filter<Darker>(module, "ThresholdedDifferenceOfGaussiansImageFilter" + scalars + mask)
    .BRAINWARP_PROPERTY(Darker, WideFWHM)
    .BRAINWARP_PROPERTY(Darker, NarrowFWHM)
    .BRAINWARP_PROPERTY(Darker, Threshold);
}
} // namespace

void BindFilters(py::module_ & module)
{
  using Similarity = TemplateMatchingImageFilterEnums::Similarity;
  const py::class_<TemplateMatchingImageFilterEnums> enums(module, "TemplateMatchingImageFilterEnums");
  py::enum_<Similarity>(enums, "Similarity")
    .value("Similarity_SquaredDifference", Similarity::SquaredDifference)
    .value("Similarity_Correlation", Similarity::Correlation)
    .value("Similarity_NormalizedGradients", Similarity::NormalizedGradients)
    .value("Similarity_MutualInformation", Similarity::MutualInformation)
    .export_values();
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
