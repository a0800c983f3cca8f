#include "Binding.h"

#include "Instances.h"
#include "itkCorrelationRatioMetric.h"
#include "itkLocalCorrelationMetric.h"
#include "itkNormalizedMutualInformationMetric.h"
#include "itkRegularizedMetric.h"
#include "itkSquaredDifferenceMetric.h"
#include "itkTemplateDifferenceMetric.h"

namespace itk::brainwarp::python
{
namespace
{
template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using Base = ForceFieldMetric<ImageType, ImageType>;
  Class<Base, ImageMetric<VDimension>>(module, NamedForImages<VDimension>("ForceFieldMetric").c_str(),
                                       py::multiple_inheritance())
    .def("AddRegularizer", &Base::AddRegularizer)
    .def("RemoveAllRegularizers", &Base::RemoveAllRegularizers);

  using Ratio = CorrelationRatioMetric<ImageType, ImageType>;
  using Local = LocalCorrelationMetric<ImageType, ImageType>;
  using Information = NormalizedMutualInformationMetric<ImageType, ImageType>;
  Concrete<SquaredDifferenceMetric<ImageType, ImageType>, Base>(module,
                                                                NamedForImages<VDimension>("SquaredDifferenceMetric"));
  Concrete<Ratio, Base>(module, NamedForImages<VDimension>("CorrelationRatioMetric"))
    .BRAINWARP_PROPERTY(Ratio, NumberOfHistogramBins);
  Concrete<Information, Base>(module, NamedForImages<VDimension>("NormalizedMutualInformationMetric"))
    .BRAINWARP_PROPERTY(Information, NumberOfHistogramBins);
  Concrete<Local, Base>(module, NamedForImages<VDimension>("LocalCorrelationMetric"))
    .BRAINWARP_PROPERTY(Local, Radius)
    .BRAINWARP_PROPERTY(Local, VarianceFloor)
    .BRAINWARP_PROPERTY(Local, SquaredDifferenceWeight);

  using Templates = TemplateDifferenceMetric<ImageType, ImageType>;
  Concrete<Templates, Base>(module, NamedForImages<VDimension>("TemplateDifferenceMetric"))
    .def("AddTemplate", &Templates::AddTemplate)
    .BRAINWARP_PROPERTY(Templates, NumberOfModulationFunctions)
    .BRAINWARP_PROPERTY(Templates, UseLinearModulation)
    .BRAINWARP_PROPERTY(Templates, UsePowerLaw)
    .def("GetIntensityParameters", &Templates::GetIntensityParameters)
    .def("GetNormalEquations", [](const Templates & self) {
      Array2D<double> matrix;
      Array<double> right;
      {
        const py::gil_scoped_release released;
        self.GetNormalEquations(matrix, right);
      }
      return std::pair(ArrayOf(matrix), right);
    });

  using Decorator = RegularizedMetric<ImageType, ImageType>;
  Concrete<Decorator, ImageMetric<VDimension>>(module, NamedForImages<VDimension>("RegularizedMetric"))
    .def("SetMetric", &Decorator::SetMetric)
    .def("GetMetric", &Decorator::GetModifiableMetric)
    .def("AddRegularizer", &Decorator::AddRegularizer)
    .def("RemoveAllRegularizers", &Decorator::RemoveAllRegularizers);
}
} // namespace

void BindMetrics(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
