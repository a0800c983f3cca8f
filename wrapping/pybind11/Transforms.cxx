#include "Binding.h"

#include "itkBasisTransformParametersAdaptor.h"
#include "itkDCTDeformationTransform.h"
#include "itkDiffeomorphicFieldTransform.h"
#include "itkFourierDeformationTransform.h"
#include "itkThinPlateTransform.h"
#include "itkWendlandRBFTransform.h"
#include "itkWuRBFTransform.h"

namespace itk::brainwarp::python
{
namespace
{
using Centres = py::array_t<double, py::array::c_style | py::array::forcecast>;

/** From a flat list, or an array with a row for each point. */
std::vector<double> Coordinates(const Centres & points, unsigned int dimension)
{
  RequireSize("coordinates for each point", points.ndim() > 1 ? points.shape(points.ndim() - 1) : dimension, dimension);
  return { points.data(), points.data() + points.size() };
}

template <unsigned int VDimension>
void BindRadial(py::module_ & module)
{
  using Radial = CompactRBFTransform<double, VDimension>;
  Class<Radial, typename Radial::Superclass>(module, Named<VDimension>("CompactRBFTransform").c_str())
    .def("AddLevel", [](Radial & self, const Centres & centres,
                        double support) { self.AddLevel(Coordinates(centres, VDimension), support); })
    .def("AddGrid", &Radial::AddGrid, py::arg("image"), py::arg("spacing"), py::arg("supportInSpacings") = 2.5)
    .def("GetNumberOfLevels", &Radial::GetNumberOfLevels)
    .def("GetSupport", &Radial::GetSupport)
    .def("GetCentres", &Radial::GetCentres);
  Concrete<WendlandRBFTransform<double, VDimension>, Radial>(module, Named<VDimension>("WendlandRBFTransform"));
  Concrete<WuRBFTransform<double, VDimension>, Radial>(module, Named<VDimension>("WuRBFTransform"));
}

template <unsigned int VDimension>
void BindSeries(py::module_ & module)
{
  using Series = SeriesTransform<double, VDimension>;
  using Cosine = DCTDeformationTransform<double, VDimension>;
  using Fourier = FourierDeformationTransform<double, VDimension>;
  Class<Series, typename Series::Superclass>(module, Named<VDimension>("SeriesTransform").c_str())
    .def("SetDomainFromImage", &Series::SetDomainFromImage)
    .def("GetNumberOfBasisFunctions", &Series::GetNumberOfBasisFunctions);
  Concrete<Cosine, Series>(module, Named<VDimension>("DCTDeformationTransform"))
    .def("SetNumberOfBasisFunctions", &Cosine::SetNumberOfBasisFunctions)
    .BRAINWARP_PROPERTY(Cosine, BoundaryCondition);
  Concrete<Fourier, Series>(module, Named<VDimension>("FourierDeformationTransform"))
    .BRAINWARP_PROPERTY(Fourier, NumberOfHarmonics);
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Base = BasisTransform<double, VDimension>;
  Class<Base, typename Base::Superclass>(module, Named<VDimension>("BasisTransform").c_str())
    .def("SetIdentity", &Base::SetIdentity)
    .def("AdaptToFixedParameters", &Base::AdaptToFixedParameters)
    .def("ToDisplacementFieldTransform", &Base::ToDisplacementFieldTransform, WithoutGil());
  BindRadial<VDimension>(module);
  BindSeries<VDimension>(module);

  using Plate = ThinPlateTransform<double, VDimension>;
  Concrete<Plate, Base>(module, Named<VDimension>("ThinPlateTransform"))
    .BRAINWARP_PROPERTY(Plate, Smoothing)
    .def("SetPeriodicDomain", &Plate::SetPeriodicDomain)
    .def("SetSamplingDomain", &Plate::SetSamplingDomain)
    .def("SetLandmarks", [](Plate & self, const Centres & sources, const Centres & targets) {
      self.SetLandmarks(Coordinates(sources, VDimension), Coordinates(targets, VDimension));
    });

  using Dense = DiffeomorphicFieldTransform<double, VDimension>;
  Concrete<Dense, typename Dense::Superclass>(module, Named<VDimension>("DiffeomorphicFieldTransform"))
    .def("SetDomainFromImage", &Dense::SetDomainFromImage)
    .def("Subdivide", &Dense::Subdivide, WithoutGil())
    .def("GetJacobianLowerBound", &Dense::GetJacobianLowerBound, WithoutGil())
    .def("InverseTransformPoint", &Dense::InverseTransformPoint);

  using Adaptor = BasisTransformParametersAdaptor<double, VDimension>;
  using AnyAdaptor = typename Adaptor::Superclass;
  Class<AnyAdaptor, Object>(module, Named<VDimension>("TransformParametersAdaptorBase").c_str())
    .def("SetTransform",
         [](AnyAdaptor & self, typename Base::Superclass & transform) { self.SetTransform(&transform); })
    .def("GetRequiredFixedParameters", &AnyAdaptor::GetRequiredFixedParameters)
    .def("SetRequiredFixedParameters",
         [](AnyAdaptor & self, const OptimizerParameters<double> & parameters) {
           if (dynamic_cast<Adaptor *>(&self) == nullptr) // ITK's own all describe a grid
           {
             RequireSize("fixed parameters", parameters.Size(), std::size_t{ VDimension } * (VDimension + 3));
           }
           self.SetRequiredFixedParameters(parameters);
         })
    .def("AdaptTransformParameters", &AnyAdaptor::AdaptTransformParameters);
  Concrete<Adaptor, AnyAdaptor>(module, Named<VDimension>("BasisTransformParametersAdaptor"));
}
} // namespace

void BindTransforms(py::module_ & module)
{
  using Condition = DCTDeformationTransformEnums::BoundaryCondition;
  const py::class_<DCTDeformationTransformEnums> enums(module, "DCTDeformationTransformEnums");
  py::enum_<Condition>(enums, "BoundaryCondition")
    .value("BoundaryCondition_Free", Condition::Free)
    .value("BoundaryCondition_Fixed", Condition::Fixed)
    .value("BoundaryCondition_Sliding", Condition::Sliding)
    .value("BoundaryCondition_Bending", Condition::Bending)
    .export_values();
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
