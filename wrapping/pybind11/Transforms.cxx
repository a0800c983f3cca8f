#include "Binding.h"

#include "itkDiffeomorphicFieldTransform.h"

namespace itk::brainwarp::python
{
namespace
{
template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Dense = DiffeomorphicFieldTransform<double, VDimension>;
  Concrete<Dense, typename Dense::Superclass>(module, Named<VDimension>("DiffeomorphicFieldTransform"))
    .def("SetDomainFromImage", &Dense::SetDomainFromImage)
    .def("Subdivide", &Dense::Subdivide, WithoutGil())
    .def("GetJacobianLowerBound", &Dense::GetJacobianLowerBound, WithoutGil())
    .def("InverseTransformPoint", &Dense::InverseTransformPoint);
}
} // namespace

void BindTransforms(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
