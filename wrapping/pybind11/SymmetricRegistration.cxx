#include "Binding.h"

#include "itkSymmetricRegistrationFilter.h"

namespace itk::brainwarp::python
{
namespace
{
/** The output's voxels in an image apart from the filter, which outlives it and which later runs leave alone. */
template <typename TField>
typename TField::Pointer Shared(const TField & output)
{
  const auto field = TField::New();
  field->Graft(&output);
  return field;
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Scalars = Image<float, VDimension>;
  using Vectors = Image<Vector<double, VDimension>, VDimension>;
  using T = SymmetricRegistrationFilter<Scalars, Vectors>;
  const std::string field = Named<VDimension>(Named<VDimension>("", "IVD"), "");
  Concrete<T, Object>(module, Named<VDimension>("SymmetricRegistrationFilter", "IF") + field)
    .def("AddChannel", &T::AddChannel, py::arg("fixed"), py::arg("moving"), py::arg("correlationWeight") = 1.0,
         py::arg("differenceWeight") = 0.0)
    .def("AddStage", &T::AddStage)
    .def("SetFixedWeightImage", &T::SetFixedWeightImage)
    .def("SetMovingWeightImage", &T::SetMovingWeightImage)
    .def("SetFixedSmoothnessImage", &T::SetFixedSmoothnessImage)
    .def("SetMovingSmoothnessImage", &T::SetMovingSmoothnessImage)
    .def("SetAffineTransform", &T::SetAffineTransform)
    .BRAINWARP_PROPERTY(T, Smoothness)
    .BRAINWARP_PROPERTY(T, Spacing)
    .BRAINWARP_PROPERTY(T, Margin)
    .BRAINWARP_PROPERTY(T, Direction)
    .BRAINWARP_PROPERTY(T, NumberOfWorkUnits)
    .def("Update", &T::Update, WithoutGil())
    .def(
      "GetForwardField",
      [](T & self) {
        self.Update();
        return Shared(*self.GetForwardField());
      },
      WithoutGil())
    .def(
      "GetInverseField",
      [](T & self) {
        self.Update();
        return Shared(*self.GetInverseField());
      },
      WithoutGil())
    .def("GetForwardJacobianLowerBound", &T::GetForwardJacobianLowerBound)
    .def("GetInverseJacobianLowerBound", &T::GetInverseJacobianLowerBound)
    .def("GetProgress", &T::GetProgress)
    .def("GetCurrentStage", &T::GetCurrentStage)
    .def("GetCurrentMetricValue", &T::GetCurrentMetricValue)
    .def("GetCurrentAgreement", &T::GetCurrentAgreement);
}
} // namespace

void BindSymmetricRegistration(py::module_ & module)
{
  using Stage = SymmetricRegistrationStage;
  py::class_<Stage>(module, "SymmetricRegistrationStage")
    .def(py::init([](const py::kwargs & fields) {
      const py::object stage = py::cast(Stage());
      for (const auto & [name, value] : fields)
      {
        py::setattr(stage, name, value);
      }
      return stage.cast<Stage>();
    }))
    .def_readwrite("SampleHalvings", &Stage::SampleHalvings)
    .def_readwrite("FieldHalvings", &Stage::FieldHalvings)
    .def_readwrite("NumberOfIterations", &Stage::NumberOfIterations)
    .def_readwrite("ImageSigma", &Stage::ImageSigma)
    .def_readwrite("WindowRadius", &Stage::WindowRadius)
    .def_readwrite("VarianceFloor", &Stage::VarianceFloor)
    .def_readwrite("LeastWeight", &Stage::LeastWeight)
    .def_readwrite("DifferenceWeight", &Stage::DifferenceWeight)
    .def_readwrite("ShearModulus", &Stage::ShearModulus)
    .def_readwrite("BulkModulus", &Stage::BulkModulus)
    .def_readwrite("ExpectedAgreement", &Stage::ExpectedAgreement)
    .def_readwrite("AgreementSigma", &Stage::AgreementSigma)
    .def_readwrite("StepLength", &Stage::StepLength)
    .def_readwrite("FinalStepLength", &Stage::FinalStepLength)
    .def_readwrite("StepSigma", &Stage::StepSigma)
    .def_readwrite("GradientFloor", &Stage::GradientFloor);
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
