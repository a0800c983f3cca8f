#include "Binding.h"

#include "itkBendingEnergyRegularizer.h"
#include "itkHyperelasticRegularizer.h"
#include "itkInverseConsistencyRegularizer.h"
#include "itkLinearElasticRegularizer.h"
#include "itkMembraneEnergyRegularizer.h"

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
    .def(
      "GetDerivative",
      [](const Base & self, const typename Base::TransformType * transform, const typename Base::DomainType * domain) {
        Array<double> derivative;
        self.GetDerivative(transform, domain, derivative);
        return derivative;
      },
      WithoutGil())
    .def(
      "GetDerivative",
      [](const Base & self, const typename Base::TransformType * transform, const typename Base::DomainType * domain,
         py::array_t<double> out) {
        Array<double> derivative;
        self.GetDerivative(transform, domain, derivative);
        CopyInto(derivative, out);
      },
      py::arg("transform"), py::arg("domain"), py::arg("derivative").noconvert());

  using Elastic = LinearElasticRegularizer<double, VDimension>;
  Concrete<MembraneEnergyRegularizer<double, VDimension>, Base>(module, Named<VDimension>("MembraneEnergyRegularizer"));
  Concrete<BendingEnergyRegularizer<double, VDimension>, Base>(module, Named<VDimension>("BendingEnergyRegularizer"));
  Concrete<Elastic, Base>(module, Named<VDimension>("LinearElasticRegularizer"))
    .BRAINWARP_PROPERTY(Elastic, Mu)
    .BRAINWARP_PROPERTY(Elastic, Lambda);

  using Consistency = InverseConsistencyRegularizer<double, VDimension>;
  Concrete<Consistency, Base>(module, Named<VDimension>("InverseConsistencyRegularizer"))
    .BRAINWARP_PROPERTY(Consistency, PartnerTransform);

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
