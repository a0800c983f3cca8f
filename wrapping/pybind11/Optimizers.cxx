#include "Binding.h"

#include "itkDiffeomorphicOptimizer.h"

namespace itk::brainwarp::python
{
void BindOptimizers(py::module_ & module)
{
  using Base = ObjectToObjectOptimizerBaseTemplate<double>;
  Class<Base, Object>(module, "ObjectToObjectOptimizerBaseTemplateD")
    .def("SetMetric", [](Base & self, Base::MetricType & metric) { self.SetMetric(&metric); })
    .BRAINWARP_PROPERTY(Base, NumberOfIterations)
    .def("GetCurrentIteration", &Base::GetCurrentIteration)
    .def("GetCurrentMetricValue", &Base::GetCurrentMetricValue)
    .def("GetStopConditionDescription", &Base::GetStopConditionDescription)
    .def("StartOptimization", [](Base & self) { self.StartOptimization(); }, WithoutGil());

  Concrete<DiffeomorphicOptimizer, Base>(module, "DiffeomorphicOptimizer")
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, StepLength)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, SmoothingSigma)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, GradientFloor)
    .BRAINWARP_PROPERTY(DiffeomorphicOptimizer, Reach)
    .def("StopOptimization", &DiffeomorphicOptimizer::StopOptimization);
}
} // namespace itk::brainwarp::python
