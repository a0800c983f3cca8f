#include "Binding.h"

#include "Instances.h"
#include <itkBSplineTransform.h>
#include <itkBSplineTransformParametersAdaptor.h>
#include <itkDisplacementFieldTransformParametersAdaptor.h>
#include <itkImageRegistrationMethodv4.h>

namespace itk::brainwarp::python
{
namespace
{
using Sampling = ImageRegistrationMethodv4Enums::MetricSamplingStrategy;

/** ITK trusts that these fit together. */
template <typename TMethod>
void RequireComplete(TMethod & method)
{
  if (method.GetFixedImage() == nullptr || method.GetMovingImage() == nullptr)
  {
    throw std::runtime_error("Set the fixed and the moving image first.");
  }
  const auto levels = method.GetNumberOfLevels();
  RequireSize("smoothing sigmas, one a level", method.GetSmoothingSigmasPerLevel().Size(), levels);
  RequireSize("sampling percentages, one a level", method.GetMetricSamplingPercentagePerLevel().Size(), levels);
  const auto * transform =
    method.GetInitialTransform() != nullptr ? method.GetInitialTransform() : method.GetTransform();
  const auto & adaptors = method.GetTransformParametersAdaptorsPerLevel();
  if (transform->GetNumberOfParameters() == 0 && (adaptors.empty() || !adaptors[0]))
  {
    throw py::value_error("Set an initial transform that has parameters to optimize.");
  }
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using TransformType = Transform<double, VDimension, VDimension>;
  using Adaptor = TransformParametersAdaptorBase<TransformType>;
  using T = ImageRegistrationMethodv4<ImageType, ImageType>;
  using Output = typename T::DecoratedOutputTransformType;

  Class<Output, Object>(module, Named<VDimension>("DataObjectDecorator", "TD").c_str()).def("Get", [](Output & self) {
    return self.GetModifiable();
  });

  Concrete<T, Object>(module, NamedForImages<VDimension>("ImageRegistrationMethodv4"))
    .def("SetFixedImage", [](T & self, const ImageType & image) { self.SetFixedImage(&image); })
    .def("SetMovingImage", [](T & self, const ImageType & image) { self.SetMovingImage(&image); })
    .def("SetMetric", [](T & self, ImageMetric<VDimension> & metric) { self.SetMetric(&metric); })
    .def("GetMetric", &T::GetModifiableMetric)
    .def("SetOptimizer", [](T & self, typename T::OptimizerType & optimizer) { self.SetOptimizer(&optimizer); })
    .def("GetOptimizer", &T::GetModifiableOptimizer)
    .def("SetInitialTransform", [](T & self, const TransformType & transform) { self.SetInitialTransform(&transform); })
    .def("SetMovingInitialTransform",
         [](T & self, const TransformType & transform) { self.SetMovingInitialTransform(&transform); })
    .def("SetFixedInitialTransform",
         [](T & self, const TransformType & transform) { self.SetFixedInitialTransform(&transform); })
    .BRAINWARP_PROPERTY(T, InPlace)
    .def("InPlaceOn", &T::InPlaceOn)
    .def("InPlaceOff", &T::InPlaceOff)
    .BRAINWARP_PROPERTY(T, NumberOfLevels)
    .BRAINWARP_PROPERTY(T, SmoothingSigmasPerLevel)
    .BRAINWARP_PROPERTY(T, SmoothingSigmasAreSpecifiedInPhysicalUnits)
    .BRAINWARP_PROPERTY(T, InitializeCenterOfLinearOutputTransform)
    .def("SetShrinkFactorsPerLevel",
         [](T & self, const typename T::ShrinkFactorsArrayType & factors) {
           RequireSize("shrink factors, one a level (call SetNumberOfLevels first)", factors.Size(),
                       self.GetNumberOfLevels());
           self.SetShrinkFactorsPerLevel(factors);
         })
    .def("SetTransformParametersAdaptorsPerLevel",
         [](T & self, const std::vector<Adaptor *> & adaptors) {
           typename T::TransformParametersAdaptorsContainerType held(adaptors.begin(), adaptors.end());
           self.SetTransformParametersAdaptorsPerLevel(held);
         })
    .BRAINWARP_PROPERTY(T, MetricSamplingStrategy)
    .def("SetMetricSamplingPercentage", &T::SetMetricSamplingPercentage)
    .BRAINWARP_PROPERTY(T, MetricSamplingPercentagePerLevel)
    .def("MetricSamplingReinitializeSeed", [](T & self, int seed) { self.MetricSamplingReinitializeSeed(seed); })
    .def("GetCurrentLevel", &T::GetCurrentLevel)
    .def("GetTransform", &T::GetModifiableTransform)
    .def("GetModifiableTransform", &T::GetModifiableTransform)
    .def("GetOutput", [](T & self) { return self.GetOutput(); })
    .def("GetTransformOutput", [](T & self) { return self.GetOutput(); })
    .def(
      "Update",
      [](T & self) {
        RequireComplete(self);
        self.Update();
      },
      WithoutGil());

  Concrete<BSplineTransformParametersAdaptor<BSplineTransform<double, VDimension, 3>>, Adaptor>(
    module, Named<VDimension>("BSplineTransformParametersAdaptor", "BSTD") + "3");
  Concrete<DisplacementFieldTransformParametersAdaptor<DisplacementFieldTransform<double, VDimension>>, Adaptor>(
    module, Named<VDimension>("DisplacementFieldTransformParametersAdaptor", "DFTD"));
}
} // namespace

void BindRegistrationMethods(py::module_ & module)
{
  const py::class_<ImageRegistrationMethodv4Enums> enums(module, "ImageRegistrationMethodv4Enums");
  py::enum_<Sampling>(enums, "MetricSamplingStrategy")
    .value("MetricSamplingStrategy_NONE", Sampling::NONE)
    .value("MetricSamplingStrategy_REGULAR", Sampling::REGULAR)
    .value("MetricSamplingStrategy_RANDOM", Sampling::RANDOM)
    .export_values();
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
