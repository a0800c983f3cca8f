#include "Binding.h"

#include "Instances.h"
#include "itkDiffeomorphicOptimizer.h"
#include "itkLocalBasisOptimizer.h"
#include "itkMAPGaussNewtonOptimizer.h"
#include <itkAmoebaOptimizerv4.h>
#include <itkConjugateGradientLineSearchOptimizerv4.h>
#include <itkLBFGSBOptimizerv4.h>
#include <itkLBFGSOptimizerv4.h>
#include <itkPowellOptimizerv4.h>
#include <itkRegistrationParameterScalesFromIndexShift.h>
#include <itkRegistrationParameterScalesFromJacobian.h>
#include <itkRegistrationParameterScalesFromPhysicalShift.h>
#include <itkRegularStepGradientDescentOptimizerv4.h>

namespace itk::brainwarp::python
{
namespace
{
using Base = ObjectToObjectOptimizerBaseTemplate<double>;
using Estimator = OptimizerParameterScalesEstimatorTemplate<double>;

/** ITK's L-BFGS-B insists on bounds, and goes back to its first position at each level of a registration.
 * This one is unbounded until it is given bounds, and starts from where the transform is. */
class ReadyLBFGSBOptimizer : public LBFGSBOptimizerv4
{
public:
  using Self = ReadyLBFGSBOptimizer;
  using Pointer = SmartPointer<Self>;
  itkFactorylessNewMacro(Self);

  void StartOptimization(bool doOnlyInitialization) override
  {
    const auto count = m_Metric->GetNumberOfParameters();
    if (this->GetBoundSelection().is_zero())
    {
      BoundValueType zeros(count);
      zeros.Fill(0);
      BoundSelectionType unbounded(count);
      unbounded.Fill(0);
      this->SetBoundSelection(unbounded);
      this->SetLowerBound(zeros);
      this->SetUpperBound(zeros);
    }
    RequireSize("bound selections", this->GetBoundSelection().size(), count);
    if (m_Scales.is_equal(vnl_vector<double>(m_Scales.size(), 1.0), 0))
    {
      m_Scales.SetSize(0); // ITK warns of any scales, even the ones that it set itself
    }
    this->SetInitialPosition(m_Metric->GetParameters());
    LBFGSBOptimizerv4::StartOptimization(doOnlyInitialization);
  }
};

/** Some optimizers hold their value in a helper that only SetMetric makes. */
const Base & WithMetric(const Base & optimizer)
{
  return optimizer.GetMetric() != nullptr ? optimizer : throw std::runtime_error("The optimizer has no metric yet.");
}

void BindBase(py::module_ & module)
{
  Class<Base, Object>(module, "ObjectToObjectOptimizerBaseTemplateD")
    .def("SetMetric", [](Base & self, Base::MetricType & metric) { self.SetMetric(&metric); })
    .def("SetScalesEstimator", &Base::SetScalesEstimator)
    .BRAINWARP_PROPERTY(Base, Scales)
    .BRAINWARP_PROPERTY(Base, Weights)
    .BRAINWARP_PROPERTY(Base, DoEstimateScales)
    .BRAINWARP_PROPERTY(Base, NumberOfIterations)
    .BRAINWARP_PROPERTY(Base, NumberOfWorkUnits)
    .def("GetCurrentIteration", &Base::GetCurrentIteration)
    .def("GetCurrentMetricValue", &Base::GetCurrentMetricValue)
    .def("GetCurrentPosition", [](const Base & self) { return WithMetric(self).GetCurrentPosition(); })
    .def("GetValue", [](const Base & self) { return WithMetric(self).GetValue(); })
    .def("GetStopConditionDescription",
         [](const Base & self) { return WithMetric(self).GetStopConditionDescription(); })
    .def(
      "StartOptimization",
      [](Base & self) {
        RequireInitialized(WithMetric(self).GetMetric());
        if (self.GetMetric()->GetNumberOfParameters() == 0)
        {
          throw py::value_error("The transform has no parameters to optimize.");
        }
        self.SetMetric(self.GetModifiableMetric()); // sizes the helpers for the transform as it now is
        self.StartOptimization();
      },
      WithoutGil());
}

void BindGradientDescent(py::module_ & module)
{
  using Descent = GradientDescentOptimizerv4Template<double>;
  Concrete<Descent, Base>(module, "GradientDescentOptimizerv4TemplateD")
    .BRAINWARP_PROPERTY(Descent, LearningRate)
    .BRAINWARP_PROPERTY(Descent, MaximumStepSizeInPhysicalUnits)
    .BRAINWARP_PROPERTY(Descent, DoEstimateLearningRateAtEachIteration)
    .BRAINWARP_PROPERTY(Descent, DoEstimateLearningRateOnce)
    .BRAINWARP_PROPERTY(Descent, ReturnBestParametersAndValue)
    .def("SetMinimumConvergenceValue", &Descent::SetMinimumConvergenceValue)
    .def("SetConvergenceWindowSize", &Descent::SetConvergenceWindowSize)
    .def("GetConvergenceValue", &Descent::GetConvergenceValue)
    .def("GetGradient", &Descent::GetGradient)
    .def("StopOptimization", &Descent::StopOptimization);

  using Regular = RegularStepGradientDescentOptimizerv4<double>;
  Concrete<Regular, Descent>(module, "RegularStepGradientDescentOptimizerv4D")
    .BRAINWARP_PROPERTY(Regular, MinimumStepLength)
    .BRAINWARP_PROPERTY(Regular, RelaxationFactor)
    .BRAINWARP_PROPERTY(Regular, GradientMagnitudeTolerance)
    .def("GetCurrentStepLength", &Regular::GetCurrentStepLength);

  using Search = GradientDescentLineSearchOptimizerv4Template<double>;
  Concrete<Search, Descent>(module, "GradientDescentLineSearchOptimizerv4TemplateD")
    .BRAINWARP_PROPERTY(Search, Epsilon)
    .BRAINWARP_PROPERTY(Search, LowerLimit)
    .BRAINWARP_PROPERTY(Search, UpperLimit)
    .BRAINWARP_PROPERTY(Search, MaximumLineSearchIterations);
  Concrete<ConjugateGradientLineSearchOptimizerv4Template<double>, Search>(
    module, "ConjugateGradientLineSearchOptimizerv4TemplateD");
}

void BindOthers(py::module_ & module)
{
  Concrete<LBFGSOptimizerv4, Base>(module, "LBFGSOptimizerv4")
    .BRAINWARP_PROPERTY(LBFGSOptimizerv4, Trace)
    .BRAINWARP_PROPERTY(LBFGSOptimizerv4, MaximumNumberOfFunctionEvaluations)
    .BRAINWARP_PROPERTY(LBFGSOptimizerv4, GradientConvergenceTolerance)
    .BRAINWARP_PROPERTY(LBFGSOptimizerv4, LineSearchAccuracy)
    .BRAINWARP_PROPERTY(LBFGSOptimizerv4, DefaultStepLength);

  using Bounded = ReadyLBFGSBOptimizer;
  Concrete<Bounded, Base>(module, "LBFGSBOptimizerv4")
    .BRAINWARP_PROPERTY(Bounded, Trace)
    .BRAINWARP_PROPERTY(Bounded, MaximumNumberOfFunctionEvaluations)
    .BRAINWARP_PROPERTY(Bounded, GradientConvergenceTolerance)
    .BRAINWARP_PROPERTY(Bounded, CostFunctionConvergenceFactor)
    .BRAINWARP_PROPERTY(Bounded, MaximumNumberOfCorrections)
    .BRAINWARP_PROPERTY(Bounded, BoundSelection)
    .BRAINWARP_PROPERTY(Bounded, LowerBound)
    .BRAINWARP_PROPERTY(Bounded, UpperBound);

  using Amoeba = AmoebaOptimizerv4;
  Concrete<Amoeba, Base>(module, "AmoebaOptimizerv4")
    .BRAINWARP_PROPERTY(Amoeba, AutomaticInitialSimplex)
    .BRAINWARP_PROPERTY(Amoeba, OptimizeWithRestarts)
    .BRAINWARP_PROPERTY(Amoeba, ParametersConvergenceTolerance)
    .BRAINWARP_PROPERTY(Amoeba, FunctionConvergenceTolerance)
    .def("SetInitialSimplexDelta", &Amoeba::SetInitialSimplexDelta, py::arg("delta"), py::arg("automatic") = false);

  using Powell = PowellOptimizerv4<double>;
  Concrete<Powell, Base>(module, "PowellOptimizerv4D")
    .BRAINWARP_PROPERTY(Powell, MaximumIteration)
    .BRAINWARP_PROPERTY(Powell, MaximumLineIteration)
    .BRAINWARP_PROPERTY(Powell, StepLength)
    .BRAINWARP_PROPERTY(Powell, StepTolerance)
    .BRAINWARP_PROPERTY(Powell, ValueTolerance)
    .def("StopOptimization", &Powell::StopOptimization);

  Concrete<DiffeomorphicOptimizer, Base>(module, "DiffeomorphicOptimizer")
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, StepLength)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, SmoothingSigma)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, GradientFloor)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, Reach)
    .def("StopOptimization", &DiffeomorphicOptimizer::StopOptimization);

  Concrete<LocalBasisOptimizer, Base>(module, "LocalBasisOptimizer")
    .BRAINWARP_PROPERTY(LocalBasisOptimizer, GroupSize)
    .BRAINWARP_PROPERTY(LocalBasisOptimizer, UseSimplex)
    .BRAINWARP_PROPERTY(LocalBasisOptimizer, NumberOfLineSearches)
    .BRAINWARP_PROPERTY(LocalBasisOptimizer, MaximumCoefficient)
    .BRAINWARP_PROPERTY(LocalBasisOptimizer, MinimumJacobian)
    .def("StopOptimization", &LocalBasisOptimizer::StopOptimization);

  using Bayes = MAPGaussNewtonOptimizer;
  Concrete<Bayes, Base>(module, "MAPGaussNewtonOptimizer")
    .def("AddMetric", [](Bayes & self, Base::MetricType & metric) { self.AddMetric(&metric); })
    .def("SetGaussianPrior",
         [](Bayes & self, const Bayes::ParametersType & mean,
            const py::array_t<double, py::array::c_style | py::array::forcecast> & precision) {
           RequireSize("axes of the precision", precision.ndim(), 2);
           self.SetGaussianPrior(mean, vnl_matrix<double>(precision.data(), precision.shape(0), precision.shape(1)));
         })
    .BRAINWARP_PROPERTY(Bayes, MinimumImprovement)
    .def("GetPosteriorCovariance",
         [](const Bayes & self) {
           auto covariance = self.GetPosteriorCovariance();
           return ArrayOf(covariance);
         })
    .def("GetNoiseVariance", &Bayes::GetNoiseVariance)
    .def("GetDegreesOfFreedom", &Bayes::GetDegreesOfFreedom)
    .def("StopOptimization", &Bayes::StopOptimization);
}

template <typename T, unsigned int VDimension>
Class<T, Estimator> BindEstimator(py::module_ & module, const std::string & name)
{
  return Concrete<T, Estimator>(module, NamedForImages<VDimension>("RegistrationParameterScalesFrom" + name))
    .def("SetMetric", [](T & self, ImageMetric<VDimension> & metric) { self.SetMetric(&metric); })
    .def("SetTransformForward", &T::SetTransformForward)
    .def("SetCentralRegionRadius", &T::SetCentralRegionRadius);
}

template <unsigned int VDimension>
void BindEstimators(py::module_ & module)
{
  using Physical = RegistrationParameterScalesFromPhysicalShift<ImageMetric<VDimension>>;
  using ByIndex = RegistrationParameterScalesFromIndexShift<ImageMetric<VDimension>>;
  BindEstimator<Physical, VDimension>(module, "PhysicalShift").BRAINWARP_PROPERTY(Physical, SmallParameterVariation);
  BindEstimator<ByIndex, VDimension>(module, "IndexShift").BRAINWARP_PROPERTY(ByIndex, SmallParameterVariation);
  BindEstimator<RegistrationParameterScalesFromJacobian<ImageMetric<VDimension>>, VDimension>(module, "Jacobian");
}
} // namespace

void BindOptimizers(py::module_ & module)
{
  const Class<Estimator, Object> estimator(module, "OptimizerParameterScalesEstimatorTemplateD");
  BindEstimators<2>(module);
  BindEstimators<3>(module);
  BindBase(module);
  BindGradientDescent(module);
  BindOthers(module);
}
} // namespace itk::brainwarp::python
