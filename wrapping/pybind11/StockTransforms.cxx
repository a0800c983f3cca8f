#include "Binding.h"

#include <itkAffineTransform.h>
#include <itkBSplineTransform.h>
#include <itkBSplineTransformInitializer.h>
#include <itkCompositeTransform.h>
#include <itkDisplacementFieldTransform.h>
#include <itkEuler2DTransform.h>
#include <itkEuler3DTransform.h>
#include <itkIdentityTransform.h>
#include <itkSimilarity2DTransform.h>
#include <itkSimilarity3DTransform.h>
#include <itkTranslationTransform.h>

namespace itk::brainwarp::python
{
namespace
{
using Parameters = OptimizerParameters<double>;

template <unsigned int VDimension>
void BindBase(py::module_ & module)
{
  using T = Transform<double, VDimension, VDimension>;
  using PointType = typename T::InputPointType;
  using VectorType = typename T::InputVectorType;
  Class<T, Object>(module, Named<VDimension>(Named<VDimension>("Transform"), "").c_str())
    .def("GetInputSpaceDimension", &T::GetInputSpaceDimension)
    .def("GetOutputSpaceDimension", &T::GetOutputSpaceDimension)
    .def("GetTransformTypeAsString", [](const T & self) { return self.GetTransformTypeAsString(); })
    .def("IsLinear", &T::IsLinear)
    .def("GetNumberOfParameters", &T::GetNumberOfParameters)
    .def("GetNumberOfLocalParameters", &T::GetNumberOfLocalParameters)
    .def("GetParameters", &T::GetParameters)
    .def("GetFixedParameters", &T::GetFixedParameters)
    .def("GetNumberOfFixedParameters", [](const T & self) { return self.GetFixedParameters().Size(); })
    .def("SetParameters",
         [](T & self, const Parameters & parameters) {
           RequireSize("parameters", parameters.Size(), self.GetNumberOfParameters());
           self.SetParametersByValue(parameters);
         })
    .def("SetFixedParameters",
         [](T & self, const Parameters & parameters) {
           if (self.IsLinear() || self.GetTransformCategory() == T::TransformCategoryEnum::BSpline)
           {
             RequireSize("fixed parameters", parameters.Size(), self.GetFixedParameters().Size());
           }
           if (!parameters.is_finite())
           {
             throw py::value_error("The fixed parameters must be finite.");
           }
           self.SetFixedParameters(parameters);
         })
    .def(
      "UpdateTransformParameters",
      [](T & self, const py::array_t<double, py::array::c_style | py::array::forcecast> & update, double factor) {
        if (update.ndim() != 1)
        {
          throw py::type_error("The update must be a flat array.");
        }
        typename T::DerivativeType view; // not a copy, as a field's update is large
        view.SetData(const_cast<double *>(update.data()), update.size(), false);
        self.UpdateTransformParameters(view, factor);
      },
      py::arg("update"), py::arg("factor") = 1.0)
    .def("TransformPoint", &T::TransformPoint)
    .def("TransformVector", [](const T & self, const VectorType & vector) { return self.TransformVector(vector); })
    .def("TransformVector", [](const T & self, const VectorType & vector,
                               const PointType & point) { return self.TransformVector(vector, point); })
    .def("ComputeJacobianWithRespectToParameters",
         [](const T & self, const PointType & point) {
           typename T::JacobianType jacobian;
           self.ComputeJacobianWithRespectToParameters(point, jacobian);
           return py::array_t<double>({ jacobian.rows(), jacobian.cols() }, jacobian.data_block());
         })
    .def("ComputeJacobianWithRespectToPosition",
         [](const T & self, const PointType & point) {
           typename T::JacobianPositionType jacobian;
           self.ComputeJacobianWithRespectToPosition(point, jacobian);
           return Matrix<double, VDimension, VDimension>(jacobian);
         })
    .def("Clone", [](const T & self) { return self.Clone(); })
    .def("GetInverseTransform", &T::GetInverseTransform, WithoutGil());
}

template <unsigned int VDimension>
void BindLinear(py::module_ & module)
{
  using Base = Transform<double, VDimension, VDimension>;
  using Linear = MatrixOffsetTransformBase<double, VDimension, VDimension>;
  using Translation = TranslationTransform<double, VDimension>;
  Concrete<IdentityTransform<double, VDimension>, Base>(module, Named<VDimension>("IdentityTransform"));
  Concrete<Translation, Base>(module, Named<VDimension>("TranslationTransform"))
    .BRAINWARP_PROPERTY(Translation, Offset)
    .def("SetIdentity", &Translation::SetIdentity);
  Class<Linear, Base>(module, Named<VDimension>(Named<VDimension>("MatrixOffsetTransformBase"), "").c_str())
    .BRAINWARP_PROPERTY(Linear, Matrix)
    .BRAINWARP_PROPERTY(Linear, Center)
    .BRAINWARP_PROPERTY(Linear, Translation)
    .BRAINWARP_PROPERTY(Linear, Offset)
    .def("SetIdentity", &Linear::SetIdentity);
  Concrete<AffineTransform<double, VDimension>, Linear>(module, Named<VDimension>("AffineTransform"));
}

template <unsigned int VDimension>
bool Holds(const Transform<double, VDimension, VDimension> & outer, const Object & inner)
{
  const auto * composite = dynamic_cast<const CompositeTransform<double, VDimension> *>(&outer);
  return &outer == &inner || (composite != nullptr &&
                              std::any_of(composite->GetTransformQueue().begin(), composite->GetTransformQueue().end(),
                                          [&](const auto & part) { return Holds(*part, inner); }));
}

template <unsigned int VDimension>
void BindNonLinear(py::module_ & module)
{
  using Base = Transform<double, VDimension, VDimension>;
  using Spline = BSplineTransform<double, VDimension, 3>;
  Concrete<Spline, Base>(module, Named<VDimension>("BSplineTransform") + "3")
    .BRAINWARP_PROPERTY(Spline, TransformDomainOrigin)
    .BRAINWARP_PROPERTY(Spline, TransformDomainDirection)
    .BRAINWARP_PROPERTY(Spline, TransformDomainPhysicalDimensions)
    .BRAINWARP_PROPERTY(Spline, TransformDomainMeshSize)
    .def("SetIdentity", &Spline::SetIdentity);

  using ImageType = Image<float, VDimension>;
  using Initializer = BSplineTransformInitializer<Spline, ImageType>;
  Concrete<Initializer, Object>(module,
                                Named<VDimension>(Named<VDimension>("BSplineTransformInitializer", "BSTD") + "3", "IF"))
    .def("SetTransform", [](Initializer & self, Spline & spline) { self.SetTransform(&spline); })
    .def("SetImage", [](Initializer & self, const ImageType & image) { self.SetImage(&image); })
    .def("SetTransformDomainMeshSize", &Initializer::SetTransformDomainMeshSize)
    .def("InitializeTransform", &Initializer::InitializeTransform);

  using Dense = DisplacementFieldTransform<double, VDimension>;
  Concrete<Dense, Base>(module, Named<VDimension>("DisplacementFieldTransform"))
    .def("SetDisplacementField",
         [](Dense & self, typename Dense::DisplacementFieldType & field) { self.SetDisplacementField(&field); })
    .def("GetDisplacementField", [](Dense & self) { return self.GetModifiableDisplacementField(); })
    .def("SetIdentity", &Dense::SetIdentity);

  using Composite = CompositeTransform<double, VDimension>;
  const auto existing = [](const Composite & self, SizeValueType n) {
    return n < self.GetNumberOfTransforms() ? n : throw py::index_error("There is no such transform.");
  };
  Concrete<Composite, Base>(module, Named<VDimension>("CompositeTransform"))
    .def("AddTransform",
         [](Composite & self, Base & transform) {
           !Holds(transform, self) ? self.AddTransform(&transform)
                                   : throw py::value_error("A composite cannot hold itself.");
         })
    .def("GetNumberOfTransforms", &Composite::GetNumberOfTransforms)
    .def("GetNthTransform",
         [=](const Composite & self, SizeValueType n) { return self.GetNthTransform(existing(self, n)); })
    .def("SetNthTransformToOptimize", [=](Composite & self, SizeValueType n,
                                          bool state) { self.SetNthTransformToOptimize(existing(self, n), state); })
    .def("SetOnlyMostRecentTransformToOptimizeOn", [=](Composite & self) {
      existing(self, 0);
      self.SetOnlyMostRecentTransformToOptimizeOn();
    });
}

void BindRigid(py::module_ & module)
{
  using Planar = MatrixOffsetTransformBase<double, 2, 2>;
  using Solid = MatrixOffsetTransformBase<double, 3, 3>;
  using Euler2D = Euler2DTransform<double>;
  using Euler3D = Euler3DTransform<double>;
  using Similarity2D = Similarity2DTransform<double>;
  using Similarity3D = Similarity3DTransform<double>;
  Concrete<Euler2D, Planar>(module, "Euler2DTransformD").BRAINWARP_PROPERTY(Euler2D, Angle);
  Concrete<Euler3D, Solid>(module, "Euler3DTransformD")
    .def("SetRotation", &Euler3D::SetRotation)
    .def("GetAngleX", &Euler3D::GetAngleX)
    .def("GetAngleY", &Euler3D::GetAngleY)
    .def("GetAngleZ", &Euler3D::GetAngleZ);
  Concrete<VersorRigid3DTransform<double>, Solid>(module, "VersorRigid3DTransformD");
  Concrete<Similarity2D, Planar>(module, "Similarity2DTransformD")
    .BRAINWARP_PROPERTY(Similarity2D, Angle)
    .BRAINWARP_PROPERTY(Similarity2D, Scale);
  Concrete<Similarity3D, Solid>(module, "Similarity3DTransformD").BRAINWARP_PROPERTY(Similarity3D, Scale);
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  BindBase<VDimension>(module);
  BindLinear<VDimension>(module);
  BindNonLinear<VDimension>(module);
}
} // namespace

void BindStockTransforms(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
  BindRigid(module);
}
} // namespace itk::brainwarp::python
