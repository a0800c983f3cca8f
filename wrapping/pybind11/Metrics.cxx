#include "Binding.h"

#include "itkCorrelationRatioMetric.h"
#include "itkLocalCorrelationMetric.h"
#include "itkNormalizedMutualInformationMetric.h"
#include "itkSquaredDifferenceMetric.h"

namespace itk::brainwarp::python
{
namespace
{
using MetricBase = ObjectToObjectMetricBaseTemplate<double>;

std::pair<double, Array<double>> ValueAndDerivative(const MetricBase & metric)
{
  std::pair<double, Array<double>> result;
  metric.GetValueAndDerivative(result.first, result.second);
  return result;
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using Shape = SpatialObject<VDimension>;
  using Stock = ImageToImageMetricv4<ImageType, ImageType>;
  using TransformType = typename Stock::MovingTransformType;
  Class<Stock, MetricBase>(module, NamedForImages<VDimension>("ImageToImageMetricv4").c_str())
    .def("SetFixedImage", [](Stock & self, const ImageType & image) { self.SetFixedImage(&image); })
    .def("SetMovingImage", [](Stock & self, const ImageType & image) { self.SetMovingImage(&image); })
    .def("SetFixedTransform", [](Stock & self, TransformType & transform) { self.SetFixedTransform(&transform); })
    .def("SetMovingTransform", [](Stock & self, TransformType & transform) { self.SetMovingTransform(&transform); })
    .def("SetTransform", [](Stock & self, TransformType & transform) { self.SetMovingTransform(&transform); })
    .def("GetMovingTransform", [](Stock & self) { return self.GetModifiableMovingTransform(); })
    .def("SetFixedImageMask", [](Stock & self, const Shape * mask) { self.SetFixedImageMask(mask); })
    .def("SetMovingImageMask", [](Stock & self, const Shape * mask) { self.SetMovingImageMask(mask); })
    .def("SetVirtualDomainFromImage", [](Stock & self, const ImageType & image) { self.SetVirtualDomainFromImage(&image); })
    .def("GetNumberOfValidPoints", &Stock::GetNumberOfValidPoints)
    .BRAINWARP_PROPERTY(Stock, UseFixedImageGradientFilter)
    .BRAINWARP_PROPERTY(Stock, UseMovingImageGradientFilter)
    .BRAINWARP_PROPERTY(Stock, MaximumNumberOfWorkUnits);

  using Base = ForceFieldMetric<ImageType, ImageType>;
  Class<Base, Stock>(module, NamedForImages<VDimension>("ForceFieldMetric").c_str(), py::multiple_inheritance())
    .def("AddRegularizer", &Base::AddRegularizer)
    .def("RemoveAllRegularizers", &Base::RemoveAllRegularizers);

  using Ratio = CorrelationRatioMetric<ImageType, ImageType>;
  using Local = LocalCorrelationMetric<ImageType, ImageType>;
  using Information = NormalizedMutualInformationMetric<ImageType, ImageType>;
  Concrete<SquaredDifferenceMetric<ImageType, ImageType>, Base>(module, NamedForImages<VDimension>("SquaredDifferenceMetric"));
  Concrete<Ratio, Base>(module, NamedForImages<VDimension>("CorrelationRatioMetric")).BRAINWARP_PROPERTY(Ratio, NumberOfHistogramBins);
  Concrete<Information, Base>(module, NamedForImages<VDimension>("NormalizedMutualInformationMetric")).BRAINWARP_PROPERTY(Information, NumberOfHistogramBins);
  Concrete<Local, Base>(module, NamedForImages<VDimension>("LocalCorrelationMetric"))
    .BRAINWARP_PROPERTY(Local, Radius)
    .BRAINWARP_PROPERTY(Local, VarianceFloor)
    .BRAINWARP_PROPERTY(Local, SquaredDifferenceWeight);
}
} // namespace

void BindMetrics(py::module_ & module)
{
  Class<MetricBase, Object>(module, "ObjectToObjectMetricBaseTemplateD")
    .def("Initialize", &MetricBase::Initialize, WithoutGil())
    .def("GetValue", &MetricBase::GetValue, WithoutGil())
    .def("GetCurrentValue", &MetricBase::GetCurrentValue)
    .def("GetValueAndDerivative", &ValueAndDerivative, WithoutGil())
    .def("GetDerivative", [](const MetricBase & self) { return ValueAndDerivative(self).second; }, WithoutGil())
    .def("GetNumberOfParameters", &MetricBase::GetNumberOfParameters)
    .def("GetParameters", &MetricBase::GetParameters)
    .def("SetParameters", [](MetricBase & self, OptimizerParameters<double> parameters) {
      RequireSize("parameters", parameters.Size(), self.GetNumberOfParameters());
      self.SetParameters(parameters);
    });
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
