#include "Binding.h"

#include "Instances.h"
#include <itkANTSNeighborhoodCorrelationImageToImageMetricv4.h>
#include <itkCorrelationImageToImageMetricv4.h>
#include <itkImageMaskSpatialObject.h>
#include <itkMeanSquaresImageToImageMetricv4.h>

namespace itk::brainwarp::python
{
namespace
{
using MetricBase = ObjectToObjectMetricBaseTemplate<double>;

/** Initialize ends by handing the images to the interpolators. */
template <unsigned int VDimension>
bool IsInitialized(const MetricBase * base)
{
  const auto * metric = dynamic_cast<const ImageMetric<VDimension> *>(base);
  return metric != nullptr && metric->GetFixedImage() != nullptr && metric->GetMovingImage() != nullptr &&
         metric->GetFixedInterpolator()->GetInputImage() == metric->GetFixedImage() &&
         metric->GetMovingInterpolator()->GetInputImage() == metric->GetMovingImage();
}

template <unsigned int VDimension>
const SpatialObject<VDimension> * RequireImage(const SpatialObject<VDimension> * mask)
{
  const auto * imageMask = dynamic_cast<const ImageMaskSpatialObject<VDimension> *>(mask);
  return imageMask == nullptr || imageMask->GetImage()->GetBufferPointer() != nullptr
           ? mask
           : throw py::value_error("The mask has no image.");
}

std::pair<double, Array<double>> ValueAndDerivative(const MetricBase & metric)
{
  RequireInitialized(&metric);
  std::pair<double, Array<double>> result;
  metric.GetValueAndDerivative(result.first, result.second);
  return result;
}

template <unsigned int VDimension>
void BindBase(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using Shape = SpatialObject<VDimension>;
  using T = ImageMetric<VDimension>;
  using TransformType = typename T::MovingTransformType;
  using Interpolator = typename T::MovingInterpolatorType;
  // What ITK prepared for the old setting no longer fits, so the metric needs Initialize again.
  const auto stale = [](T & self) -> T & {
    self.GetModifiableMovingInterpolator()->SetInputImage(nullptr);
    return self;
  };
  const auto setTransform = [=](T & self, TransformType & transform) {
    (transform.GetNumberOfParameters() == self.GetNumberOfParameters() ? self : stale(self))
      .SetMovingTransform(&transform);
  };
  Class<T, MetricBase>(module, NamedForImages<VDimension>("ImageToImageMetricv4").c_str())
    .def("SetFixedImage", [](T & self, const ImageType & image) { self.SetFixedImage(&image); })
    .def("SetMovingImage", [](T & self, const ImageType & image) { self.SetMovingImage(&image); })
    .def("GetFixedImage", [](const T & self) { return SmartPointer(const_cast<ImageType *>(self.GetFixedImage())); })
    .def("GetMovingImage", [](const T & self) { return SmartPointer(const_cast<ImageType *>(self.GetMovingImage())); })
    .def("SetFixedTransform", [](T & self, TransformType & transform) { self.SetFixedTransform(&transform); })
    .def("SetMovingTransform", setTransform)
    .def("SetTransform", setTransform)
    .def("GetMovingTransform", [](T & self) { return self.GetModifiableMovingTransform(); })
    .def("SetFixedInterpolator",
         [](T & self, Interpolator & interpolator) { self.SetFixedInterpolator(&interpolator); })
    .def("SetMovingInterpolator",
         [](T & self, Interpolator & interpolator) { self.SetMovingInterpolator(&interpolator); })
    .def("SetFixedImageMask", [](T & self, const Shape * mask) { self.SetFixedImageMask(RequireImage(mask)); })
    .def("SetMovingImageMask", [](T & self, const Shape * mask) { self.SetMovingImageMask(RequireImage(mask)); })
    .def("SetVirtualDomainFromImage",
         [=](T & self, const ImageType & image) { stale(self).SetVirtualDomainFromImage(&image); })
    .def("SetUseFixedImageGradientFilter", [=](T & self, bool use) { stale(self).SetUseFixedImageGradientFilter(use); })
    .def("SetUseMovingImageGradientFilter",
         [=](T & self, bool use) { stale(self).SetUseMovingImageGradientFilter(use); })
    .def("SetFixedSampledPointSet",
         [=](T & self, const std::vector<Point<float, VDimension>> & points) {
           const auto set = T::FixedSampledPointSetType::New();
           set->GetPoints()->CastToSTLContainer().assign(points.begin(), points.end());
           stale(self).SetFixedSampledPointSet(set);
         })
    .def("SetUseSampledPointSet",
         [=](T & self, bool use) {
           if (use && self.GetFixedSampledPointSet() == nullptr)
           {
             throw py::value_error("Call SetFixedSampledPointSet first.");
           }
           stale(self).SetUseSampledPointSet(use);
         })
    .def("GetNumberOfValidPoints", &T::GetNumberOfValidPoints)
    .BRAINWARP_PROPERTY(T, MaximumNumberOfWorkUnits);

  using Mattes = MattesMutualInformationImageToImageMetricv4<ImageType, ImageType>;
  using Ants = ANTSNeighborhoodCorrelationImageToImageMetricv4<ImageType, ImageType>;
  Concrete<MeanSquaresImageToImageMetricv4<ImageType, ImageType>, T>(
    module, NamedForImages<VDimension>("MeanSquaresImageToImageMetricv4"));
  Concrete<CorrelationImageToImageMetricv4<ImageType, ImageType>, T>(
    module, NamedForImages<VDimension>("CorrelationImageToImageMetricv4"));
  Concrete<Ants, T>(module, NamedForImages<VDimension>("ANTSNeighborhoodCorrelationImageToImageMetricv4"))
    .def("SetRadius", &Ants::SetRadius)
    .def("GetRadius", [](const Ants & self) { return self.GetRadius(); });
  Concrete<Mattes, T>(module, NamedForImages<VDimension>("MattesMutualInformationImageToImageMetricv4"))
    .def("SetNumberOfHistogramBins",
         [=](Mattes & self, unsigned int bins) {
           stale(self);
           self.SetNumberOfHistogramBins(bins);
         })
    .def("GetNumberOfHistogramBins", &Mattes::GetNumberOfHistogramBins);
}
} // namespace

void RequireInitialized(const MetricBase * metric)
{
  if (!IsInitialized<2>(metric) && !IsInitialized<3>(metric))
  {
    throw std::runtime_error("Set the metric's images, and call its Initialize first.");
  }
}

void BindStockMetrics(py::module_ & module)
{
  Class<MetricBase, Object>(module, "ObjectToObjectMetricBaseTemplateD")
    .def("Initialize", &MetricBase::Initialize, WithoutGil())
    .def(
      "GetValue",
      [](const MetricBase & self) {
        RequireInitialized(&self);
        return self.GetValue();
      },
      WithoutGil())
    .def("GetCurrentValue", &MetricBase::GetCurrentValue)
    .def("GetValueAndDerivative", &ValueAndDerivative, WithoutGil())
    .def(
      "GetDerivative", [](const MetricBase & self) { return ValueAndDerivative(self).second; }, WithoutGil())
    .def(
      "GetDerivative",
      [](const MetricBase & self, py::array_t<double> out) { CopyInto(ValueAndDerivative(self).second, out); },
      py::arg("derivative").noconvert())
    .def("GetNumberOfParameters", &MetricBase::GetNumberOfParameters)
    .def("GetNumberOfLocalParameters", &MetricBase::GetNumberOfLocalParameters)
    .def("GetParameters", &MetricBase::GetParameters)
    .def("SetParameters", [](MetricBase & self, OptimizerParameters<double> parameters) {
      RequireSize("parameters", parameters.Size(), self.GetNumberOfParameters());
      self.SetParameters(parameters);
    });
  BindBase<2>(module);
  BindBase<3>(module);
}
} // namespace itk::brainwarp::python
