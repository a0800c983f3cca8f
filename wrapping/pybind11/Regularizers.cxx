#include "Binding.h"

#include "itkHyperelasticRegularizer.h"

namespace itk::brainwarp::python
{
namespace
{
template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Base = DeformationRegularizer<double, VDimension>;
  Class<Base, Object>(module, Named<VDimension>("DeformationRegularizer").c_str())
    .def("GetValue", &Base::GetValue, WithoutGil())
    .def("GetDerivative", [](const Base & self, const typename Base::TransformType * transform, const typename Base::DomainType * domain) {
      Array<double> derivative;
      self.GetDerivative(transform, domain, derivative);
      return derivative;
    }, WithoutGil());

  using Hyperelastic = HyperelasticRegularizer<double, VDimension>;
  Concrete<Hyperelastic, Base>(module, Named<VDimension>("HyperelasticRegularizer"))
    .BRAINWARP_PROPERTY(Hyperelastic, ShearModulus)
    .BRAINWARP_PROPERTY(Hyperelastic, BulkModulus);
}
} // namespace

void BindRegularizers(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
