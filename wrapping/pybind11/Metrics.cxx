#include "Binding.h"

#include "Instances.h"
#include "itkCorrelationRatioMetric.h"
#include "itkLocalCorrelationMetric.h"
#include "itkNormalizedMutualInformationMetric.h"
#include "itkRegularizedMetric.h"
#include "itkSquaredDifferenceMetric.h"
#include "itkTemplateDifferenceMetric.h"
#include <atomic>

namespace itk::brainwarp::python
{
namespace
{
/** The value, the derivative and the number of valid points at each row of parameters. The metrics are copies of one,
 * each with its own transform, and take turns at the rows in parallel: small images keep no second thread busy. */
template <typename TMetric>
py::tuple EvaluateEach(const std::vector<TMetric *> & metrics,
                       const py::array_t<double, py::array::c_style | py::array::forcecast> & parameters,
                       bool withDerivatives)
{
  const py::ssize_t count = parameters.shape(0);
  const py::ssize_t width = parameters.shape(1);
  RequireSize("parameters", width, metrics.at(0)->GetNumberOfParameters());
  py::array_t<double> values(count);
  py::array_t<double> valid(count);
  py::array_t<double> derivatives({ count, width });
  double * const valuesOut = values.mutable_data();
  double * const derivativesOut = derivatives.mutable_data();
  double * const validOut = valid.mutable_data();
  {
    const py::gil_scoped_release released;
    std::atomic<py::ssize_t> next{ 0 };
    const auto work = [&](std::size_t copy) {
      TMetric & metric = *metrics[copy];
      metric.ExpectPosesWithoutOverlap();
      OptimizerParameters<double> position(width);
      typename TMetric::DerivativeType derivative(width, 0.0);
      for (py::ssize_t row = next++; row < count; row = next++)
      {
        position.copy_in(parameters.data() + row * width);
        metric.SetParameters(position);
        if (withDerivatives)
        {
          metric.GetValueAndDerivative(valuesOut[row], derivative);
        }
        else
        {
          valuesOut[row] = metric.GetValue();
        }
        derivative.copy_out(derivativesOut + row * width);
        validOut[row] = static_cast<double>(metric.GetNumberOfValidPoints());
      }
    };
    if (metrics.size() > 1 && count > 1)
    {
      constexpr std::size_t WorkPerEvaluation = 20000; // in ParallelFor's voxels: each is worth a thread
      ParallelFor(metrics.size(), WorkPerEvaluation * count, work);
    }
    else
    {
      work(0);
    }
  }
  return py::make_tuple(values, derivatives, valid);
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using Base = ForceFieldMetric<ImageType, ImageType>;
  Class<Base, ImageMetric<VDimension>>(module, NamedForImages<VDimension>("ForceFieldMetric").c_str(),
                                       py::multiple_inheritance())
    .def("AddRegularizer", &Base::AddRegularizer)
    .def("RemoveAllRegularizers", &Base::RemoveAllRegularizers);
  module.def("evaluate_each", &EvaluateEach<Base>);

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
