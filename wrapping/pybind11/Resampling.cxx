#include "Binding.h"

#include <itkImageDuplicator.h>
#include <itkLinearInterpolateImageFunction.h>
#include <itkNearestNeighborInterpolateImageFunction.h>
#include <itkResampleImageFilter.h>

namespace itk::brainwarp::python
{
namespace
{
template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using ImageType = Image<float, VDimension>;
  using Interpolator = InterpolateImageFunction<ImageType, double>;
  const auto named = [](const std::string & kind) {
    return Named<VDimension>(kind + "InterpolateImageFunction", "IF") + "D";
  };
  const Class<Interpolator, Object> base(module, named("").c_str());
  Concrete<LinearInterpolateImageFunction<ImageType, double>, Interpolator>(module, named("Linear"));
  Concrete<NearestNeighborInterpolateImageFunction<ImageType, double>, Interpolator>(module, named("NearestNeighbor"));

  using T = ResampleImageFilter<ImageType, ImageType>;
  Concrete<T, Object>(module, NamedForImages<VDimension>("ResampleImageFilter"))
    .def("SetInput", [](T & self, const ImageType & image) { self.SetInput(&image); })
    .def("SetTransform", [](T & self, const typename T::TransformType & transform) { self.SetTransform(&transform); })
    .def("SetInterpolator", [](T & self, Interpolator & interpolator) { self.SetInterpolator(&interpolator); })
    .def("SetReferenceImage", [](T & self, const ImageBase<VDimension> & image) { self.SetReferenceImage(&image); })
    .def("SetOutputParametersFromImage",
         [](T & self, const ImageBase<VDimension> & image) { self.SetOutputParametersFromImage(&image); })
    .BRAINWARP_PROPERTY(T, UseReferenceImage)
    .def("UseReferenceImageOn", &T::UseReferenceImageOn)
    .BRAINWARP_PROPERTY(T, DefaultPixelValue)
    .BRAINWARP_PROPERTY(T, Size)
    .BRAINWARP_PROPERTY(T, OutputDirection)
    .def("SetOutputOrigin", [](T & self, const Point<double, VDimension> & origin) { self.SetOutputOrigin(origin); })
    .def("SetOutputSpacing",
         [](T & self, const Vector<double, VDimension> & spacing) { self.SetOutputSpacing(spacing); })
    .def("Update", &T::UpdateLargestPossibleRegion, WithoutGil())
    .def(
      "GetOutput",
      [](T & self) {
        // A finished copy, so that it outlives the filter and later runs do not free memory under arrays that view it.
        self.UpdateLargestPossibleRegion();
        const auto copier = ImageDuplicator<ImageType>::New();
        copier->SetInputImage(self.GetOutput());
        copier->Update();
        return SmartPointer(copier->GetOutput());
      },
      WithoutGil());
}
} // namespace

void BindResampling(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
